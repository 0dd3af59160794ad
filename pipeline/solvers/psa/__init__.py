"""The power-series algorithm."""
