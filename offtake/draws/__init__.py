"""A fit: its draws, its file and that file's migrations, and whether it converged."""
