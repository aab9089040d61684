"""Age-structured colonies that share a prey and exchange young birds."""
