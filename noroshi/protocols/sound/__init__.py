"""Sound: mono float samples from -1 to 1, at one rate."""
