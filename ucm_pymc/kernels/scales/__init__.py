"""Filters and samplers for models whose shocks have latent scales."""
