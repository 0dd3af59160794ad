"""Internal: the Zarr layout, resuming and archives."""
