"""The annual review of a fit: can it be trusted, and why did it move?"""
