"""Point estimates, which take a model and not a fit."""
