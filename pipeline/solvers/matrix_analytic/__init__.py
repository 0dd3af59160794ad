"""The single queue in steady state, by matrix-analytic methods."""
