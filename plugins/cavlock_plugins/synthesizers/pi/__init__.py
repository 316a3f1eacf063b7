"""PI control with notches."""
