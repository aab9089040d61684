"""Small tools that every part shares: arrays, cores, progress bars and numbers as words."""
