"""The states, moves and rewards that the queueing kinds share."""
