"""The firmware, whose controller can be replaced while it runs."""
