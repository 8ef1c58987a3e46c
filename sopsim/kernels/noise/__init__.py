"""Kernels for shots that each have faults of their own."""
