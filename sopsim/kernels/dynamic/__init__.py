"""Kernels that follow control flow."""
