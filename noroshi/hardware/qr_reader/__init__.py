"""A QR reader in serial mode."""
