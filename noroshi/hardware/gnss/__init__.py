"""A GNSS receiver that passes on QZSS's L1S frames, as NMEA or UBX."""
