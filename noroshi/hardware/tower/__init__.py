"""A PATLITE signal tower on the network."""
