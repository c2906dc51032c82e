"""The file format: its schema, its place in HDF5, and a reader for each older version."""
