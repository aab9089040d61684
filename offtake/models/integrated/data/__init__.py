"""From the tables to one dataset, on a grid of years and regions."""
