"""Noroshi carries disaster alerts over terrestrial TV. Only `noroshi.protocols` is public."""
