"""Writing CSV and HDF5."""
