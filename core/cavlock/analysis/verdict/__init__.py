"""The figures, the requirements, the verdict and its warnings."""
