"""Solvers. They know nothing of HDF5, MPI or studies."""
