"""Noise sources, budgets and RMS values."""
