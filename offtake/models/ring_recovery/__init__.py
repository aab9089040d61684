"""Survival and cause of death from ringed birds, and the flyway projection that they feed."""
