"""The projection engine, its policies and its metrics. Nothing here imports PyMC."""
