"""The Japan Meteorological Agency's disaster-prevention XML."""
