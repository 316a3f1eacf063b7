"""The optimisers, and where they start."""
