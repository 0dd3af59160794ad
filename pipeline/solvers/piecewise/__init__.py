"""Transients of a timeline, by uniformization from one change to the next."""
