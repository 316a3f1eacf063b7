"""The package that `cavlock new-plugin` writes."""
