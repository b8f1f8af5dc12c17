"""The HDF5 format, and the files kept in it."""
