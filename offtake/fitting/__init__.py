"""NUTS, acceptance, saved fits and model checks. Nothing here knows a particular model."""
