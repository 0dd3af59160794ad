"""The search for the best order of a line's stations."""
