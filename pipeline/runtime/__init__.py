"""Internal: plans, clusters, task graphs and progress."""
