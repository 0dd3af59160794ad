"""Random models on both sides of their limits, to look for a wrong `ok` or `unstable`."""
