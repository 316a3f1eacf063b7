"""Measurements: reading, cleaning and combining responses, recovery from a closed loop, time records."""
