"""Reading Qiskit circuits.

`Resolver` chooses the form of each operation. Runs of standard gates never become Python objects:
a kernel copies them from Qiskit's memory to rows.
"""

from sopsim.frontends.qiskit.qiskit_reader import read_qiskit

__all__ = ["read_qiskit"]
