"""Measurement, reset and classical control: interpreted, or unfolded into static gates."""
