"""The state that is sampled: the gates that matter, their term, and its independent parts."""

from dataclasses import replace
from functools import cached_property
from itertools import compress

import numpy as np

from sopsim import costs
from sopsim.bit_arrays import Words
from sopsim.circuits.cones import Z_BASIS, in_light_cone, only
from sopsim.circuits.gates import PHASE, Gates, H
from sopsim.circuits.lifting import lifted, lifting_seconds
from sopsim.errors import InputError
from sopsim.kernels.sampling.packed_shots import find_classical_tail
from sopsim.reduction.build import OPEN, build_seconds, reduce_gates, without_hadamard_pairs
from sopsim.reduction.packed import PackedTerm
from sopsim.reduction.reducer import TermTooLargeError
from sopsim.runtime.run import Run
from sopsim.sampling.parts import Part, interfering_parts, variables_in

_FEW_VARIABLES = 16  # so few are quick by any route
_PHASES_OF_A_TOFFOLI = 4
_DEARER_BUILD = 4  # times that of the lifted term, beyond which the two are not compared


def _with_used_angles(gates: Gates) -> Gates:
    """A term is built with all the angles listed, and a light cone often leaves few in use."""
    is_used = np.zeros(len(gates.angles), bool)
    is_used[gates.angle_ids[gates.kinds == PHASE]] = True
    is_used[0] = True  # for the ids that are ignored
    new_ids = (np.cumsum(is_used) - 1).astype(np.int32).take(gates.angle_ids, mode="clip")
    return replace(gates, angle_ids=new_ids, angles=tuple(compress(gates.angles, is_used.tolist())))


class State:
    """`head` makes the term. `tail` only permutes basis states, so it can act on the shots."""

    def __init__(self, gates: Gates, wanted: Words, run: Run) -> None:
        self._gates, self._wanted, self._run = gates, wanted, run
        readings = np.zeros(gates.num_wires, np.uint8)
        readings[wanted] = Z_BASIS
        gates = without_hadamard_pairs(gates)
        gates = only(gates, in_light_cone(gates, readings))
        is_tail, blocked = np.empty(len(gates), bool), np.zeros(gates.num_wires, bool)
        find_classical_tail(gates.kinds, gates.starts, gates.literals, blocked, is_tail)
        self.head, self.tail = _with_used_angles(only(gates, ~is_tail)), only(gates, is_tail)
        readings[self.tail.literals >> 1] = Z_BASIS
        self._needed = np.flatnonzero(readings)

    @cached_property
    def _phases(self) -> tuple[int, int]:
        """How many are not Clifford, and how many of those could not be part of a Toffoli."""
        head = self.head
        turns = np.array(head.angles, np.float64)
        uses = np.bincount(head.angle_ids[head.kinds == PHASE], minlength=len(turns))
        is_off = abs((np.outer((4, 16), turns) + 0.5) % 1 - 0.5) > 1e-9
        others, beyond_toffolis = (is_off @ uses).tolist()
        return others, beyond_toffolis

    def _build_seconds(self, which: int) -> float:
        """An H leaves a variable only if such a phase holds it. Each has a row of all the rest."""
        variables = int(np.count_nonzero(self.head.kinds == H))
        if costs.LIVE_VARIABLE_PAIR * variables**2 > costs.REDUCTION:
            variables = min(variables, self._phases[which])
        return build_seconds(self.head) + costs.LIVE_VARIABLE_PAIR * variables**2

    @cached_property
    def seconds(self) -> float:
        """To build the term."""
        return self._build_seconds(0)

    @cached_property
    def least_seconds(self) -> float:
        """The same, if lifting goes first and does well."""
        return min(self.seconds, lifting_seconds(self._gates) + self._build_seconds(1))

    @cached_property
    def term(self) -> PackedTerm | None:
        """None if it is past the reducer's limits, which only building it can tell."""
        try:
            term = reduce_gates(self.head, np.full(self.head.num_wires, OPEN), self._run)
        except TermTooLargeError:
            return None
        if term.is_zero:
            raise InputError("cannot sample given an outcome that never happens")
        return term

    @cached_property
    def parts(self) -> list[Part]:
        """Those that the wanted wires depend on."""
        term = self.term
        if term is None or not term.num_internal:
            return []
        is_read = variables_in(term.outputs[self._needed], term.num_variables + 1)
        return [part for part in interfering_parts(term, is_read) if part.is_read.any()]

    @cached_property
    def _lifted(self) -> "State":
        gates = lifted(self._gates, self._run)
        return self if gates is self._gates else State(gates, self._wanted, self._run)

    def _size(self) -> tuple[float, int]:
        if self.term is None:
            return np.inf, 0
        terms = [part.term for part in self.parts]
        return sum(term.num_internal for term in terms), sum(len(term.rows) for term in terms)

    def simplest(self, stake: float) -> "State | None":
        """This state or its lifted form, built. None if that would take more than is at stake."""
        best = self
        if self.least_seconds < self.seconds:
            best = self._lifted
            if best.seconds > max(stake, self.least_seconds):
                return None
        if best._size()[0] > _FEW_VARIABLES and self.seconds < _DEARER_BUILD * best.seconds:
            may_hide_toffolis = self._phases[0] - self._phases[1] >= _PHASES_OF_A_TOFFOLI
            if may_hide_toffolis or best.term is None or stake > costs.SEARCH_STAKES[0]:
                best = min(self, self._lifted, key=State._size)
        return None if best.term is None else best
