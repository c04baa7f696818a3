"""Vectorised kernels for many small tensors. Importing them imports Numba."""
