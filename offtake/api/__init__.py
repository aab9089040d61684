"""The public calls, and what they return. `offtake/__init__.py` lists them."""
