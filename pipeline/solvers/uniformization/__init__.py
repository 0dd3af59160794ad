"""Transient measures and busy periods of any model, by uniformization."""
