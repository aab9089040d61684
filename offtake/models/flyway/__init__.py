"""A two-sex flyway population from given rates: its past, and its future under regulations."""
