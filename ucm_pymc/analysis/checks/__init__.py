"""Residuals, replicated data and convergence."""
