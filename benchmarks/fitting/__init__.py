"""Fits of logs drawn from known processes."""
