"""Slow, plain versions of the fast kernels, written from the definitions."""
