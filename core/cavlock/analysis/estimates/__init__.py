"""The plant between and beyond its measured points."""
