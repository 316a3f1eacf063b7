"""Mixed-sensitivity H-infinity design."""
