"""What lies beyond the explored states of an unbounded chain."""
