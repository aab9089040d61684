"""Stock reduction analysis: how large a population must have been to yield its harvests."""
