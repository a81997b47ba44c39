"""Write the source of kernels for one pattern."""
