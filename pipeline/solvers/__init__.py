"""Internal: the numerical methods, and the choice among them."""
