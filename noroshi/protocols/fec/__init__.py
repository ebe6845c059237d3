"""Erasure codes. A block has k source symbols of one length, numbered from 0, then repair ones."""
