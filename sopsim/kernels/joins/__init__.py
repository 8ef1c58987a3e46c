"""Kernels that join tables."""
