"""Expectation values of products of Paulis and projectors."""
