"""Components that add up to a model, and `observe`, which assembles them."""
