"""Numerical inversion of the Laplace transform of a waiting time."""
