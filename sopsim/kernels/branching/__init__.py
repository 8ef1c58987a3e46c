"""Compiled branching: choosing parities to fix, and the Clifford sums that are then left."""
