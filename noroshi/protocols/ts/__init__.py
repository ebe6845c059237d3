"""The MPEG-2 transport stream, and the two ways to carry IP in it."""
