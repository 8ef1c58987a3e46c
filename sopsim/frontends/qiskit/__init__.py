"""Reading Qiskit circuits.

Two passes. `Resolver` turns each operation into a `Form` that knows its size, so that a circuit
too large to expand is refused before it is expanded. The forms then write themselves to a `Tape`.
Runs of standard gates never become Python objects: compiled loops copy and expand them.
"""

from sopsim.frontends.qiskit.qiskit_reader import read_qiskit

__all__ = ["read_qiskit"]
