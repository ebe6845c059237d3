"""Speech synthesis, for a town hall and for a receiver."""
