"""Functions of a posterior."""
