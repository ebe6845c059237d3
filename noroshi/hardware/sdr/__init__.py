"""An RTL-SDR dongle, on USB or behind an rtl_tcp server."""
