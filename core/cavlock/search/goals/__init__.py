"""Each limit and objective, with its slope by the controller."""
