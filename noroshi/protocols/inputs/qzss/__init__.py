"""The QZSS satellites' disaster messages: DCR (type 43) and DCX (type 44). None is signed."""
