"""Each model's own words: `topics` of the past, and `findings` of the future."""
