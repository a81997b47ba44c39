"""Contributions, shocks and their responses."""
