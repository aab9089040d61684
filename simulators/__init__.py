"""Populations of known truth, for the examples, tests and benchmarks. They are not installed."""
