"""What several kinds of observation share, or what is too bulky for a kind's own file."""
