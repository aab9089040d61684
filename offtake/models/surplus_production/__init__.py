"""A state-space theta-logistic (Pella-Tomlinson) model of harvests and indices."""
