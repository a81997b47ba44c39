"""Filters and smoothers for models with Markov regimes."""
