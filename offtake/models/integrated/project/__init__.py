"""From a fit's draws to the coming years, and the policies that are tried in them."""
