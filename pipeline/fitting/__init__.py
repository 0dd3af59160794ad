"""Distributions and arrival streams from observed durations and times."""
