"""The public functions that work in the calling process: `solve`, `series` and `approximate`."""
