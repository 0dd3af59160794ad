"""The BMAP/G/1 queue: one server whose service time has any distribution."""
