"""What goes below numba's documented API. Check these first when numba is upgraded."""
