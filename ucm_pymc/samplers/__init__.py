"""PyMC step methods, and the choice among them."""
