"""The controller's parameters and its allowed paths."""
