"""Kernels over flat lists of gates."""
