"""Formulas for the queues and networks that have them."""
