"""Translating Stim's circuits, with the non-Clifford gates that Clifft, Tsim and SymFT add."""
