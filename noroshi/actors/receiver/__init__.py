"""A receiver or shelter: the stream in, and each verified alert to its outputs, once."""
