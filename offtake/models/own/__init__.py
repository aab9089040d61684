"""A modeller's own draws, projected by their own transition."""
