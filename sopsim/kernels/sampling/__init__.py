"""Kernels that draw shots from a term."""
