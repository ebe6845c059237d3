"""A sound card."""
