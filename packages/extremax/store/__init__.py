"""Everything that touches the disk. Internal, but for `save`, `load` and `export`."""
