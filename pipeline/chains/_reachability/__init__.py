"""Chains given by rules, whose states are found by generating the reachability graph."""
