"""Read a statistics office's table as it was downloaded."""
