"""The tape: a PyMC density and its gradient as machine code, in about a second.

docs/tape.md explains it, with a worked example.
"""
