"""The variables of a result, and the place of each answer in them."""
