"""Independent answers, each with its own error. Nothing here imports `pipeline`."""
