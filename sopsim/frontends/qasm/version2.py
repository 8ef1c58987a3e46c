"""OpenQASM 2. Qiskit's parser allocates what a file declares, so sizes are checked first."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

from qiskit import qasm2
from qiskit.circuit import Barrier, Delay, QuantumCircuit
from qiskit.circuit.library import C4XGate, IGate
from qiskit.exceptions import QiskitError

from sopsim.circuits.gate_table import GATES
from sopsim.errors import InputError, LimitError
from sopsim.frontends.qasm.dialects import blanked
from sopsim.frontends.qasm.known_gates import IDLE, STANDARD_NAMES
from sopsim.frontends.qasm.source import Source
from sopsim.frontends.qiskit.standard_gates import CODE_OF_CLASS
from sopsim.limits import MAX_CLBITS, MAX_DEFINITIONS, MAX_GATES, MAX_QUBITS, check_limit

_DECLARATION = re.compile(r"\b(gate|opaque|qreg|creg)\s+(\w+)\s*(?:\[\s*(\d+))?")
_STATEMENT = re.compile(r"\s*(?:if\s*\([^;{})]*\)\s*)?(\w*)([^;{}]*)([;{}]|\Z)")
_BARE_NAME = re.compile(r"\b([a-z]\w*+)(?!\s*\[)")
# Longer than any index within the limits, and than the parser's integers.
_HUGE_INDEX = re.compile(r"\[\s*0*[1-9]\d{17}")
_POSITION = re.compile(r"<input>:(\d+),\d+: (.*)", re.DOTALL)
_OPAQUE_DELAY = re.compile(rf"\bopaque\s+({IDLE.pattern})\s*\(\s*\w+\s*\)\s*\w+\s*;")


class _BuiltIn(NamedTuple):
    num_params: int
    num_qubits: int
    constructor: Callable[..., Any]


def _delay(length: float) -> Delay | Barrier:
    """The export drops the unit. A whole number is most likely one of a schedule, in dt."""
    return Delay(int(length)) if length >= 0 and length % 1 == 0 else Barrier(1)


_BUILT_INS = {
    GATES[code].name: _BuiltIn(GATES[code].num_params, GATES[code].num_qubits, kind)
    for kind, code in CODE_OF_CLASS.items()
    if GATES[code].num_qubits
}
_BUILT_INS |= {name: _BUILT_INS[other] for name, other in STANDARD_NAMES.items()}
_BUILT_INS |= {"c4x": _BuiltIn(0, 5, C4XGate), "u0": _BuiltIn(1, 1, lambda length: IGate())}


def parse(source: Source) -> QuantumCircuit:
    if huge := _HUGE_INDEX.search(source.text):
        with source.at(huge.start()):
            raise LimitError(f"this size or index is far past the limit of {MAX_QUBITS:,} qubits")
    declared, sizes = _check_declarations(source)
    _check_expansion(source, sizes)
    # Qiskit's parser confuses the gates that follow a redeclared built-in one. So a name is built
    # in only if the text that it gets has no declaration of it.
    text, delays = source.text, []
    if "opaque" in text:
        text, delays = _OPAQUE_DELAY.sub(blanked, text), _OPAQUE_DELAY.findall(text)
    own = {match[2] for match in _DECLARATION.finditer(text)} if delays else declared
    built_ins = _BUILT_INS | dict.fromkeys(["delay", *delays], _BuiltIn(1, 1, _delay))
    library = [
        qasm2.CustomInstruction(name, *gate, builtin=True)
        for name, gate in built_ins.items()
        if name not in own
    ]
    try:
        return qasm2.loads(
            text,
            include_path=(),
            custom_instructions=library,
            custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL,
        )
    except QiskitError as error:
        if position := _POSITION.search(error.message):
            raise source.located(InputError(position[2]), int(position[1])) from None
        raise source.located(InputError(error.message), None) from None
    except RecursionError:
        raise source.located(LimitError("an expression is nested too deeply"), None) from None


def _check_declarations(source: Source) -> tuple[set[str], dict[str, int]]:
    """The names that are declared, and the size of each quantum register."""
    declared, sizes = set(), {}
    totals = {"qreg": 0, "creg": 0}
    for match in _DECLARATION.finditer(source.text):
        keyword, name, digits = match.groups()
        declared.add(name)
        if keyword in totals:
            size = int((digits or "").lstrip("0") or 0)
            totals[keyword] += size
            if keyword == "qreg":
                sizes[name] = size
            with source.at(match.start()):
                check_limit("qubits", totals["qreg"], MAX_QUBITS)
                check_limit("classical bits", totals["creg"], MAX_CLBITS)
    return declared, sizes


def _check_expansion(source: Source, registers: dict[str, int]) -> None:
    """Count the gates that definitions, and calls on whole registers, come to."""
    text = source.text
    if "{" not in text and text.count(";") * sum(registers.values()) <= MAX_GATES:
        return
    sizes: dict[str, int] = {}
    defining, body, total, definitions = None, 0, 0, 0
    for match in _STATEMENT.finditer(text):
        name, operands, end = match.groups()
        if end == "{":
            defining, body = re.split(r"\W", operands.strip())[0], 1
            definitions += 1
        elif defining is not None:
            body += sizes.get(name, 1)
            if end == "}":
                sizes[defining], defining = min(body - 1, 1 << 1000), None
        elif name not in ("qreg", "creg"):
            widths = [registers.get(operand, 1) for operand in _BARE_NAME.findall(operands)]
            total += sizes.get(name, 1) * max(widths, default=1)
        if total > MAX_GATES or definitions > MAX_DEFINITIONS:
            with source.at(match.start(1)):
                check_limit("gates after expansion", total, MAX_GATES)
                check_limit("gate definitions", definitions, MAX_DEFINITIONS)
