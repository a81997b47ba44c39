"""Bayesian unobserved-components models on PyMC."""
