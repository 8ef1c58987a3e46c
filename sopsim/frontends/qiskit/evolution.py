"""`PauliEvolutionGate` as the true exponential. Its definition is only a Trotter step."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import combinations, product
from typing import Any

import numpy as np

from sopsim.circuits.angles import has_specks
from sopsim.circuits.gates import literal
from sopsim.circuits.synthesis import write_matrix
from sopsim.circuits.writer import GateWriter
from sopsim.errors import UnsupportedError
from sopsim.frontends.expansion.forms import Form, Synthesised
from sopsim.frontends.expansion.slots import Linear, Real, angle_of
from sopsim.frontends.qiskit.parameter_reader import number
from sopsim.limits import MAX_MATRIX_QUBITS, check_limit

# A product of Paulis and projectors, by qubit.
LettersByQubit = dict[int, str]
PauliTerm = tuple[LettersByQubit, float]

_PAIRS_BETWEEN_CHECKS = 4096
_PAULIS = {
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
}
# A projector's axis, and the bit it keeps once that axis is turned to Z.
_PROJECTORS = {
    "0": ("Z", 0),
    "1": ("Z", 1),
    "+": ("X", 0),
    "-": ("X", 1),
    "r": ("Y", 0),
    "l": ("Y", 1),
}


def evolution_form(gate: Any, time: Real, check: Callable[[], None]) -> Form:
    """exp(−itH), as a product over the groups of terms that commute with all other groups."""
    weights: dict[tuple[tuple[int, str], ...], float] = defaultdict(float)
    for operator in gate.operator if isinstance(gate.operator, list) else [gate.operator]:
        for label, qubits, weight in operator.to_sparse_list():
            weights[tuple(sorted(zip(qubits, label, strict=True)))] += number(weight)
    terms = [(dict(key), weight) for key, weight in weights.items() if weight and time]
    groups = _commuting_groups(terms, check)
    size = 1
    for group in groups:
        width = len(_support(group))
        if len(group) > 1 and width > MAX_MATRIX_QUBITS:
            raise UnsupportedError(
                f"{gate.name} has terms that do not commute across {width} qubits, and its exact "
                f"exponential is limited to {MAX_MATRIX_QUBITS}; to simulate its product formula "
                "instead, decompose or transpile the circuit first"
            )
        size += 4**width if len(group) > 1 else 2 * width + 1
    return Synthesised(size, partial(_write_groups, groups, time))


def hamiltonian_form(gate: Any, time: Real) -> Form:
    check_limit(f"qubits under the matrix of {gate.name}", gate.num_qubits, MAX_MATRIX_QUBITS)
    return Synthesised(4**gate.num_qubits, partial(_write_exponential, gate.params[0], time))


def _axis(letter: str) -> str:
    return _PROJECTORS[letter][0] if letter in _PROJECTORS else letter


def _surely_commute(a: LettersByQubit, b: LettersByQubit) -> bool:
    clashes = [(a[q], b[q]) for q in a.keys() & b.keys() if _axis(a[q]) != _axis(b[q])]
    return len(clashes) % 2 == 0 and all(set(pair) <= _PAULIS.keys() for pair in clashes)


def _commuting_groups(
    terms: Sequence[PauliTerm], check: Callable[[], None]
) -> list[list[PauliTerm]]:
    """The connected parts of the graph whose edges are pairs that may not commute."""
    by_axis: dict[int, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for index, (letters, _) in enumerate(terms):
        for qubit, letter in letters.items():
            by_axis[qubit][_axis(letter)].append(index)
    groups = [[index] for index in range(len(terms))]
    for axes in by_axis.values():
        for one_axis, another in combinations(axes.values(), 2):
            for count, (a, b) in enumerate(product(one_axis, another)):
                if not count % _PAIRS_BETWEEN_CHECKS:
                    check()
                if groups[a] is not groups[b] and not _surely_commute(terms[a][0], terms[b][0]):
                    small, large = sorted((groups[a], groups[b]), key=len)
                    large += small
                    for index in small:
                        groups[index] = large
    return [[terms[i] for i in group] for first, group in enumerate(groups) if group[0] == first]


def _support(group: Sequence[PauliTerm]) -> list[int]:
    return sorted({qubit for letters, _ in group for qubit in letters})


def _write_groups(
    groups: Sequence[list[PauliTerm]],
    time: Real,
    out: GateWriter,
    wires: Sequence[int],
    controls: Sequence[int],
) -> bool:
    exact = True
    for group in groups:
        if len(group) == 1:
            [(letters, weight)] = group
            _write_term(
                out, {wires[q]: letter for q, letter in letters.items()}, weight * time, controls
            )
        else:
            qubits = _support(group)
            exact &= _write_exponential(
                _hamiltonian(group, qubits), time, out, [wires[q] for q in qubits], controls
            )
    return exact


def _write_term(
    out: GateWriter, letters: LettersByQubit, weight: Real, controls: Sequence[int]
) -> None:
    """Projectors act as controls on a rotation about the Paulis."""
    paulis = {wire: letter for wire, letter in letters.items() if letter in _PAULIS}
    kept = {wire: _PROJECTORS[letter] for wire, letter in letters.items() if wire not in paulis}
    conditions = (*controls, *(literal(wire, bit) for wire, (_, bit) in kept.items()))
    with out.z_basis({wire: axis for wire, (axis, _) in kept.items()}):
        out.rotate(2 * angle_of(weight), paulis, conditions)


def _letter_matrix(letter: str | None) -> np.ndarray:
    if letter in _PROJECTORS:
        axis, bit = _PROJECTORS[letter]
        return (np.eye(2) + (-1) ** bit * _PAULIS[axis]) / 2
    return np.eye(2) if letter is None else _PAULIS[letter]


def _hamiltonian(group: Sequence[PauliTerm], qubits: Sequence[int]) -> Any:
    return sum(
        weight * reduce(np.kron, [_letter_matrix(letters.get(q)) for q in reversed(qubits)])
        for letters, weight in group
    )


def _write_exponential(
    hamiltonian: Any, time: Real, out: GateWriter, wires: Sequence[int], controls: Sequence[int]
) -> bool:
    energies, states = np.linalg.eigh(hamiltonian)
    if not isinstance(time, Linear):
        exponential = (states * np.exp(-1j * time * energies)) @ states.conj().T
        # The exponential would hide a term that is far below the rest, or below 1.
        hides = has_specks(hamiltonian * time) or has_specks(
            hamiltonian / (np.abs(energies).max() or 1)
        )
        return write_matrix(out, exponential, wires, controls) and not hides
    write_matrix(out, states.conj().T, wires)
    for state, energy in enumerate(energies.tolist()):
        spelled = (literal(wire, (state >> bit) & 1) for bit, wire in enumerate(wires))
        out.phase(angle_of(time * -energy), (*controls, *spelled))
    write_matrix(out, states, wires)
    return False
