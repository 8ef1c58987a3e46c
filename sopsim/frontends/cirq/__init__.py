"""Translating Cirq circuits."""
