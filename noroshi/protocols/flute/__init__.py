"""FLUTE file delivery: version 1 (RFC 3926) sent; versions 1 and 2 (RFC 6726) received."""
