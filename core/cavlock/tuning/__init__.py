"""Tuning in place: measure a device in lock, design, load and confirm."""
