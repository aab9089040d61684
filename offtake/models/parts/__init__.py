"""What more than one model is made of: formulas, ring data and their likelihood."""
