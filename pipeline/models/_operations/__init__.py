"""Queues and networks with blocking, breakdowns, patience, classes, populations or shifts."""
