"""Internal: a model as sparse level blocks and rewards."""
