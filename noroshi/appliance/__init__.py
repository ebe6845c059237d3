"""The program: its command line, the assembly of a site from its roles, and the demo town."""
