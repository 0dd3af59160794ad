"""Stations whose service has phases, as chains of M/G/1 type."""
