"""The posterior of a model: draws, state distributions and storage."""
