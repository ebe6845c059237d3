"""Coverage-guided fuzzing of our parsers, and schemathesis on the API: `make fuzz`."""
