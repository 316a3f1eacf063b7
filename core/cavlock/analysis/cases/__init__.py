"""The plants that a loop must work on."""
