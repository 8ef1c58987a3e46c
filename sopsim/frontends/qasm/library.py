"""The gates that a file may use without defining them. Its own definition always wins."""

from collections.abc import Callable
from typing import Any, NamedTuple

from qiskit.circuit.library import C4XGate, IGate

from sopsim.circuits.gate_table import GATES
from sopsim.frontends.qiskit.standard_gates import CODE_OF_CLASS


class LibraryGate(NamedTuple):
    constructor: Callable[..., Any]
    num_params: int
    num_qubits: int


def _idle(duration: float) -> IGate:
    return IGate()


LIBRARY = {
    g.name: LibraryGate(kind, g.num_params, g.num_qubits)
    for kind, code in CODE_OF_CLASS.items()
    for g in [GATES[code]]
}
LIBRARY |= {
    "phase": LIBRARY["p"],
    "cphase": LIBRARY["cp"],
    "c3x": LIBRARY.pop("mcx"),
    "c4x": LibraryGate(C4XGate, 0, 5),
    "c3sqrtx": LIBRARY["c3sx"],
    "rc3x": LIBRARY["rcccx"],
    "u0": LibraryGate(_idle, 1, 1),
    "delay": LibraryGate(_idle, 1, 1),
}
del LIBRARY["global_phase"]
