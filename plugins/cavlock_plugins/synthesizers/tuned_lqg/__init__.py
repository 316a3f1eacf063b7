"""Integral LQG with its weights searched for."""
