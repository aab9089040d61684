"""Take limits: whether a harvest is sustainable, judged from a life history and one count."""
