"""Bundle Protocol 7 (RFC 9171), TCPCLv4 (RFC 9174), and what we carry in them."""
