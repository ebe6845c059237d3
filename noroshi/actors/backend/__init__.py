"""The backend: the CA, the issuer of IDs, and the queue between towns and stations."""
