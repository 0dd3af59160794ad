"""Reducers' results as sentences."""
