"""Numba kernels on plain arrays. No PyMC, no pandas."""
