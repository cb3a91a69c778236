"""Numba kernels: vectors, matching, transforms, filtering and aggregation."""
