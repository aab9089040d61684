"""The assessment file: its sections, distributions and given rates, and the examples."""
