"""The live parts of a site: a folder a role, beside their supervisor and their store."""
