"""The study file: its tables, and how they become the measurements of a problem."""
