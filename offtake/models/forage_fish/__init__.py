"""A short-lived fish stock, its fishery, and the seabirds that feed on it."""
