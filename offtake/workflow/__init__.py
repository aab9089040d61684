"""From an assessment to a fit, and from a fit to advice."""
