"""The named figures that a study adds, and their exact values."""
