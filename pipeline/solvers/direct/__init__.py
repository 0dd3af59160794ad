"""The direct method: sparse solves of ever larger truncations."""
