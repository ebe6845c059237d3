"""A site's settings: their schema, the reader of the TOML file, and a commented preset a role."""
