"""PyMC models built, compiled and sampled with NUTS. Nothing here knows a particular model."""
