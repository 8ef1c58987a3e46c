"""A first pass over a Stim program, which checks names and sizes before anything is unrolled."""

import difflib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from sopsim.errors import InputError, LimitError, UnsupportedError
from sopsim.frontends.stim.error_channels import ERROR_KINDS, check_probabilities
from sopsim.frontends.stim.program import Instruction, Program, Repeat
from sopsim.frontends.stim.targets import highest_qubit, qubit_groups
from sopsim.frontends.stim.unitaries import PRODUCT_PHASES, UNITARIES, untagged
from sopsim.limits import (
    MAX_CLBITS,
    MAX_GATES,
    MAX_OBSERVABLES,
    MAX_QUBITS,
    MAX_REPEATED_INSTRUCTIONS,
    MAX_REPEATED_TARGETS,
    check_limit,
)

# The Paulis that each group of targets is measured along, or reset to.
MEASURED_AXES = {"M": "Z", **{f"M{axes}": axes for axes in ("X", "Y", "Z", "XX", "YY", "ZZ")}}
RESET_AXES = {f"{m}R{axis}": axis or "Z" for m in ("", "M") for axis in ("", "X", "Y", "Z")}
CORRELATED = ("E", "CORRELATED_ERROR", "ELSE_CORRELATED_ERROR")

_ANY = range(256)
# How many qubits a group of targets has, for those that do nothing; 0 if they take no targets.
_IDLE = {"TICK": 0, "SHIFT_COORDS": 0, "QUBIT_COORDS": 1, "I_ERROR": 1, "II_ERROR": 2}
_TARGETS_PER_RESULT = {
    **{name: len(axes) for name, axes in MEASURED_AXES.items()},
    **{name: 1 for name in RESET_AXES if name.startswith("M")},
    **{name: 1 for name, kind in ERROR_KINDS.items() if kind.is_heralded},
    "MPP": 1,
    "MPAD": 1,
}
_ARGUMENT_COUNTS: dict[str, range | tuple[int, ...]] = {
    **dict.fromkeys((*RESET_AXES, *PRODUCT_PHASES), (0,)),
    **dict.fromkeys(_TARGETS_PER_RESULT, (0, 1)),
    **dict.fromkeys((*CORRELATED, "R_PAULI", "OBSERVABLE_INCLUDE"), (1,)),
    **dict.fromkeys((*_IDLE, "DETECTOR"), _ANY),
    **{name: (gate.num_arguments,) for name, gate in UNITARIES.items()},
    **{name: (1 if k.is_uniform else len(k.paulis),) for name, k in ERROR_KINDS.items()},
    "TICK": (0,),
}


class _Size(NamedTuple):
    instructions: int
    targets: int
    results: int


@dataclass
class Survey:
    """`program` has no tags, and no instruction that does nothing."""

    program: Program = field(default_factory=list)
    num_qubits: int = 0
    num_results: int = 0
    num_observables: int = 0
    # The observables that include Paulis, and not only results.
    probed: set[int] = field(default_factory=set)
    # Whether an ELSE_CORRELATED_ERROR stands apart from the error that it depends on.
    needs_error_flag: bool = False


@contextmanager
def located(item: Instruction | Repeat) -> Iterator[None]:
    """Give an error about the input its place."""
    try:
        yield
    except (InputError, UnsupportedError, LimitError) as error:
        if isinstance(error, TimeoutError):
            raise
        name = "REPEAT" if isinstance(item, Repeat) else item.name
        raise type(error)(f"{item.where}: {name}: {error}") from None


def survey(program: Program) -> Survey:
    found = Survey()
    found.program, size = _survey_block(program, found)
    found.num_results = size.results
    return found


def _survey_block(program: Program, found: Survey) -> tuple[Program, _Size]:
    kept: Program = []
    total = _Size(0, 0, 0)
    for item in program:
        if isinstance(item, Repeat):
            body, once = _survey_block(item.body, found)
            item, size = item._replace(body=body), _Size(*(item.times * part for part in once))
        with located(item):
            if isinstance(item, Repeat):
                check_limit("repeated instructions", size.instructions, MAX_REPEATED_INSTRUCTIONS)
                check_limit("repeated targets", size.targets, MAX_REPEATED_TARGETS)
            else:
                item = untagged(item)
                size = _survey_instruction(item, kept[-1] if kept else None, found)
            total = _Size(*(first + second for first, second in zip(total, size, strict=True)))
            check_limit("measurement results", total.results, MAX_CLBITS)
            check_limit("targets", total.instructions + total.targets, MAX_GATES)
        if size.instructions:
            kept.append(item)
    return kept, total


def _survey_instruction(
    instruction: Instruction, previous: Instruction | Repeat | None, found: Survey
) -> _Size:
    name, _, arguments, targets, _ = instruction
    if name not in _ARGUMENT_COUNTS:
        alike = difflib.get_close_matches(name, _ARGUMENT_COUNTS, 1)
        raise InputError("there is no such instruction" + "".join(f"; is it {a}?" for a in alike))
    if len(arguments) not in (counts := _ARGUMENT_COUNTS[name]):
        allowed = " or ".join(map(str, counts)) if counts is not _ANY else "fewer"
        raise InputError(f"expected {allowed} arguments in brackets, not {len(arguments)}")
    if name != "MPAD":
        found.num_qubits = max(found.num_qubits, highest_qubit(targets) + 1)
        check_limit("qubits", found.num_qubits, MAX_QUBITS)
    if name in _IDLE:
        if targets and not _IDLE[name]:
            raise InputError("expected no targets")
        qubit_groups(targets, _IDLE[name] or 1)
        check_probabilities(arguments if name.endswith("ERROR") else ())
        return _Size(0, 0, 0)
    if name == "OBSERVABLE_INCLUDE":
        if not (arguments[0].is_integer() and arguments[0] >= 0):
            raise InputError(f"an observable's index must be a whole number, not {arguments[0]}")
        found.num_observables = max(found.num_observables, int(arguments[0]) + 1)
        check_limit("observables", found.num_observables, MAX_OBSERVABLES)
        if not all(target.startswith("rec") for target in targets):
            found.probed.add(int(arguments[0]))
    if name == "ELSE_CORRELATED_ERROR":
        found.needs_error_flag |= getattr(previous, "name", None) not in CORRELATED
    results = len(targets) // _TARGETS_PER_RESULT[name] if name in _TARGETS_PER_RESULT else 0
    return _Size(1, len(targets), results)
