"""Headquarters: the town hall hears back from its receivers and shelters."""
