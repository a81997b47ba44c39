"""Evidence and the ranking of models."""
