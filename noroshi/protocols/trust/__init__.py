"""Certificates, and the XML signatures made with them."""
