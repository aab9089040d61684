"""The priors and the PyMC model. Only `priors` and `warnings` are free of PyMC."""
