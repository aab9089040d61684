"""What is kept on disk: `fit.nc`, the results folder, and writing that survives a fault."""
