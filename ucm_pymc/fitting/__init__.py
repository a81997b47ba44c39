"""`Fit`, `fit` and `load`: the user's handle on a posterior."""
