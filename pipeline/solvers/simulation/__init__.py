"""Discrete-event simulation, written from the models' descriptions and not from their chains."""
