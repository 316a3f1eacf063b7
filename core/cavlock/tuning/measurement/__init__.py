"""Measuring a device in lock: its noise, and its plant."""
