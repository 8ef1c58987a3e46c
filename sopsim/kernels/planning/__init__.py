"""Kernels that rank the cuts of a tree, and search for a better one."""
