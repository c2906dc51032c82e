"""The file format: its schema, its place in HDF5, the samplers' private state, and older
versions."""
