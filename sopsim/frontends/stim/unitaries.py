"""Stim's unitary gates, and those of its extension, as calls of the gate table."""

import math
import re
from typing import NamedTuple

from sopsim.circuits.gate_table import CODE_OF_NAME
from sopsim.errors import InputError
from sopsim.frontends.stim.program import Instruction


class TableGateCall(NamedTuple):
    code: int
    places: tuple[int, ...]
    radians: tuple[float, ...]


class Unitary(NamedTuple):
    """A call with no `radians` of its own takes the instruction's arguments, in half-turns."""

    num_qubits: int
    num_arguments: int
    calls: list[TableGateCall]


# A call is a gate's name, then its qubits, and then any angle of its own in eighths of a turn.
_ONE_QUBIT = {
    "I": "",
    "X": "x 0",
    "Y": "y 0",
    "Z": "z 0",
    "H H_XZ": "h 0",
    "S SQRT_Z": "s 0",
    "S_DAG SQRT_Z_DAG": "sdg 0",
    "T": "t 0",
    "T_DAG": "tdg 0",
    "SQRT_X": "sx 0",
    "SQRT_X_DAG": "sxdg 0",
    "SQRT_Y": "h 0; x 0; global_phase (1)",
    "SQRT_Y_DAG": "h 0; z 0; global_phase (-1)",
    "H_XY": "s 0; y 0; global_phase (-1)",
    "H_YZ": "sdg 0; h 0; s 0",
    "H_NXY": "s 0; x 0; global_phase (-1)",
    "H_NXZ": "h 0; y 0; global_phase (-2)",
    "H_NYZ": "sx 0; y 0; global_phase (-1)",
    "C_XYZ": "sdg 0; h 0; global_phase (-1)",
    "C_ZYX": "h 0; s 0; global_phase (1)",
    "C_NXYZ": "sx 0; sdg 0",
    "C_XNYZ": "s 0; h 0; global_phase (1)",
    "C_XYNZ": "sxdg 0; s 0",
    "C_NZYX": "sdg 0; sx 0",
    "C_ZNYX": "h 0; sdg 0; global_phase (-1)",
    "C_ZYNX": "s 0; sxdg 0",
}
_TWO_QUBIT = {
    "II": "",
    "CX CNOT ZCX": "cx 0 1",
    "CY ZCY": "cy 0 1",
    "CZ ZCZ": "cz 0 1",
    "CH": "ch 0 1",
    "XCZ": "cx 1 0",
    "YCZ": "cy 1 0",
    "XCX": "h 0; cx 0 1; h 0",
    "XCY": "h 0; cy 0 1; h 0",
    "YCX": "h 1; cy 1 0; h 1",
    "YCY": "sx 0; cy 0 1; sxdg 0",
    "SWAP": "swap 0 1",
    "ISWAP": "iswap 0 1",
    "ISWAP_DAG": "iswap 0 1; z 0; z 1",
    "CXSWAP": "cx 0 1; swap 0 1",
    "SWAPCX": "swap 0 1; cx 0 1",
    "CZSWAP SWAPCZ": "cz 0 1; swap 0 1",
    **{f"SQRT_{p}{p}": f"r{p}{p} 0 1 (2); global_phase (1)".lower() for p in "XYZ"},
    **{f"SQRT_{p}{p}_DAG": f"r{p}{p} 0 1 (-2); global_phase (-1)".lower() for p in "XYZ"},
}


def _call(text: str) -> TableGateCall:
    name, *words = text.split()
    radians = [int(word.strip("()")) * math.tau / 8 for word in words if not word.isdigit()]
    return TableGateCall(
        CODE_OF_NAME[name], tuple(map(int, filter(str.isdigit, words))), tuple(radians)
    )


UNITARIES = {
    name: Unitary(num_qubits, num_arguments, [_call(call) for call in calls.split(";") if call])
    for num_qubits, num_arguments, table in [
        (1, 0, _ONE_QUBIT),
        (2, 0, _TWO_QUBIT),
        (3, 0, {"CCX": "ccx 0 1 2", "CCZ": "ccz 0 1 2"}),
        (1, 1, {"R_X": "rx 0", "R_Y": "ry 0", "R_Z": "rz 0"}),
        (2, 1, {"R_XX RXX": "rxx 0 1", "R_YY RYY": "ryy 0 1", "R_ZZ RZZ": "rzz 0 1"}),
        (1, 3, {"U3 U": "u 0"}),
    ]
    for names, calls in table.items()
    for name in names.split()
}

# The phase, in half-turns, that these put on the −1 eigenspace of each product of Paulis.
PRODUCT_PHASES = {"SPP": 0.5, "SPP_DAG": -0.5, "TPP": 0.25, "TPP_DAG": -0.25}

# For a gate that a measurement record may control: where that comes, and the Pauli that it applies.
FEEDBACK = {
    **dict.fromkeys(("CX", "CNOT", "ZCX"), ((0,), "x")),
    **dict.fromkeys(("CY", "ZCY"), ((0,), "y")),
    **dict.fromkeys(("CZ", "ZCZ"), ((0, 1), "z")),
    "XCZ": ((1,), "x"),
    "YCZ": ((1,), "y"),
}

_TAGGED_T = {
    **dict.fromkeys(("S", "SQRT_Z"), "T"),
    **dict.fromkeys(("S_DAG", "SQRT_Z_DAG"), "T_DAG"),
    "SPP": "TPP",
    "SPP_DAG": "TPP_DAG",
}
_TAGGED_ROTATION = re.compile(r"(R_[XYZ]|U3|R_PAULI|R_XX|R_YY|R_ZZ)\s*\((.*?)\)(?::.*)?")
_TAGGED_ANGLE = re.compile(
    r"\s*(\w+)\s*=\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*\*\s*pi\s*"
)


def untagged(instruction: Instruction) -> Instruction:
    """Tsim's tags, such as S[T] and I[R_Z(theta=0.3*pi)], as gates. Other tags mean nothing."""
    name, tag = instruction.name, instruction.tag.strip()
    if name in _TAGGED_T and tag.partition(":")[0] == "T":
        return instruction._replace(name=_TAGGED_T[name])
    if (match := _TAGGED_ROTATION.fullmatch(tag)) is None or name not in ("I", "SPP", "SPP_DAG"):
        return instruction
    gate, angles = match[1], [_TAGGED_ANGLE.fullmatch(text) for text in match[2].split(",")]
    given = {angle[1]: float(angle[2]) for angle in angles if angle}
    wanted = ("theta", "phi", "lambda") if gate == "U3" else ("theta",)
    is_on_products = gate not in UNITARIES or UNITARIES[gate].num_qubits > 1
    if len(angles) != len(wanted) or given.keys() != set(wanted) or is_on_products != (name != "I"):
        raise InputError(
            f"the tag [{tag}] looks like a rotation, which is written as I[R_Z(theta=0.3*pi)], "
            "I[U3(theta=0.1*pi, phi=0.2*pi, lambda=0.3*pi)] or SPP[R_PAULI(theta=0.3*pi)]"
        )
    sign = -1 if name == "SPP_DAG" else 1
    arguments = tuple(sign * given[key] for key in wanted)
    return instruction._replace(name="R_PAULI" if is_on_products else gate, arguments=arguments)
