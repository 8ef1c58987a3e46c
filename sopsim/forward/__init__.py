"""The forward pass: one table, carried through the circuit in time order."""
