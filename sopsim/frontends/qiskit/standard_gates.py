"""The class of each of Qiskit's standard gates."""

from qiskit.circuit.library import C3XGate, get_standard_gate_name_mapping

from sopsim.circuits.gate_table import STANDARD_GATES

_EXAMPLES = {**get_standard_gate_name_mapping(), "mcx": C3XGate()}
CODE_OF_CLASS = {_EXAMPLES[gate.name].base_class: code for code, gate in enumerate(STANDARD_GATES)}
