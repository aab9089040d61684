"""From a model's populations to decisions. It is the only part that chooses."""
