"""A sampled loop's responses, stability and margins."""
