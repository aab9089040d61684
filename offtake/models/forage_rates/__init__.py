"""The trials of `forage_fish` from a given recruitment curve, with nothing to fit."""
