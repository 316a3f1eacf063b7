"""LQG control with integral action: the paper's method."""
