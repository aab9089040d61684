"""Small tools that every part shares: arrays, cores, errors, progress, safe writing and words."""
