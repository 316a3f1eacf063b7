"""`cavlock design`: its options, and its advice."""
