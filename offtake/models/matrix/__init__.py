"""A matrix model of any age or stage structure, from given rates."""
