"""Following a circuit's statements for as long as no measurement outcome has to be known.

A condition on gates becomes a control on them. Anything else that depends on an outcome stops the
branch at a decision: its owner forks it once for each outcome, and each fork goes on from there.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim.circuits.circuit import Circuit
from sopsim.circuits.gates import Gates
from sopsim.circuits.readout import walk
from sopsim.circuits.statements import (
    Assign,
    Block,
    Exit,
    Expression,
    If,
    Log,
    Measure,
    Reset,
    Scope,
    Statement,
)
from sopsim.dynamic.blocks import EndlessLoopError, may_end, only_gates
from sopsim.dynamic.deferred_measurement import Wiring, unpaired_hadamards
from sopsim.dynamic.logic import (
    FALSE,
    ONE,
    TRUE,
    ZERO,
    XorOfAnds,
    condition_function,
    live_wires,
    value_functions,
)
from sopsim.errors import InputError, UnsupportedError
from sopsim.limits import MAX_LOOP_ITERATIONS
from sopsim.runtime.run import Run

# A controlled H costs two T gates, so forking is cheaper until there are about this many branches.
_CHEAP_BRANCHES = 16


class _OpenBlock(NamedTuple):
    block: Block
    position: int = 0
    controls: frozenset[int] = frozenset()
    scope: Scope | None = None
    repeats: int = 0


class Branch:
    """The shots that agree on every decision so far."""

    def __init__(self, circuit: Circuit, body: Block) -> None:
        self.wiring = Wiring(circuit.num_wires)
        self.logs: list[tuple[str, NDArray[np.int32]]] = []
        # With `defers` off, every outcome that is read is a decision.
        self.defers = True
        self.deferrals = 0
        self._values = np.full(circuit.num_clbits + circuit.scratch_bits, ZERO, np.int32)
        self._open_blocks = [_OpenBlock(body)]
        self._peers = 1
        self._last_outcome: dict[int, Sequence[int]] = {}

    def fork(self) -> Branch:
        forked = copy.copy(self)
        forked.wiring = self.wiring.fork()
        forked.logs = self.logs.copy()
        forked._values = self._values.copy()
        forked._open_blocks = self._open_blocks.copy()
        forked._last_outcome = self._last_outcome.copy()
        return forked

    def advance(self, run: Run) -> list[int]:
        """Go on to a decision and return the wires that it reads, or to the end and return none."""
        open_blocks = self._open_blocks
        while open_blocks:
            run.check()
            current = open_blocks.pop()
            # A decision inside a controlled block may have settled its controls.
            controls = frozenset(map(self.wiring.settled, current.controls)) - {ONE}
            if ZERO in controls:
                continue
            if current.position < len(current.block):
                open_blocks.append(current._replace(position=current.position + 1))
                if wires := self._execute(current.block[current.position], controls):
                    open_blocks[-1] = current
                    return wires
            elif current.scope is not None and current.scope.repeat:
                hopeless = current.repeats == 1 and not may_end(current.scope, self._present_value)
                if hopeless or current.repeats == MAX_LOOP_ITERATIONS:
                    raise EndlessLoopError
                open_blocks.append(current._replace(position=0, repeats=current.repeats + 1))
        return []

    def decide(self, wires: Sequence[int], outcome: Sequence[int], ways: int = 1) -> None:
        """Take one of the `ways` that the pending decision went."""
        for wire, value in zip(wires, outcome, strict=True):
            self.wiring.postselect(wire, value)
        self._peers *= ways
        self._last_outcome[self._pending_id()] = outcome

    def last_outcome(self) -> Sequence[int]:
        """How the pending decision went the last time that a loop came to it, if it has."""
        return self._last_outcome.get(self._pending_id(), ())

    def repeats(self) -> int:
        """The most iterations that any loop in progress has finished."""
        return max((current.repeats for current in self._open_blocks), default=0)

    def values(self, bits: Sequence[int]) -> NDArray[np.int32]:
        """Each classical bit as a literal or a constant."""
        return self.wiring.all_settled(self._values[np.asarray(bits, np.intp)])

    def all_values(self) -> NDArray[np.int32]:
        return self.wiring.all_settled(self._values)

    def _present_value(self, condition: Expression) -> bool | None:
        try:
            function = condition_function(condition, self.values(condition.bits).tolist())
        except InputError:
            return None
        return function == TRUE if function in (TRUE, FALSE) else None

    def _pending_id(self) -> int:
        current = self._open_blocks[-1]
        return id(current.block[current.position])

    def _execute(self, statement: Statement, controls: frozenset[int]) -> list[int] | None:
        """Carry out a statement, or else return the wires whose outcome it waits for."""
        match statement:
            case Gates():
                self.wiring.apply(statement, sorted(controls))
            case Measure(wires, bits):
                self._values[np.array(bits, np.intp)] = self.wiring.measure(wires)
            case Reset(wires):
                self.wiring.reset(wires)
            case Log(key, bits):
                self.logs.append((key, self.values(bits)))
            case Scope(body):
                self._open_blocks.append(_OpenBlock(body, controls=controls, scope=statement))
            case Exit(scopes):
                while scopes:
                    scopes -= self._open_blocks.pop().scope is not None
            case Assign():
                return self._assign(statement)
            case If():
                return self._choose(statement, controls)
            case _:
                raise UnsupportedError("noise cannot be unfolded into gates")
        return None

    def _assign(self, statement: Assign) -> list[int] | None:
        values = self.values(statement.value.bits).tolist()
        functions = value_functions(statement.value, values, len(statement.bits))
        if functions is None:
            return live_wires(values)
        if any(len(term) > 1 for function in functions for term in function):
            if not self.defers:
                return live_wires(values)
            self.deferrals += 1
        self._values[list(statement.bits)] = [self.wiring.compute(f) for f in functions]
        return None

    def _choose(self, statement: If, controls: frozenset[int]) -> list[int] | None:
        values = self.values(statement.condition.bits).tolist()
        try:
            function = condition_function(statement.condition, values)
        except InputError:
            if not controls:
                raise
            # The controls may be what guards against this, as against dividing by zero.
            return live_wires(list(controls))
        if function is None:
            return live_wires(values)
        wires = live_wires([value for term in function for value in term])
        if wires:
            if not self.defers:
                return wires
            self.deferrals += 1
            bodies = statement.then + statement.otherwise
            if only_gates(bodies):
                if 2 * self._peers > _CHEAP_BRANCHES or not _has_unpaired_hadamard(bodies):
                    self._enter_controlled(statement, function, controls)
                    return None
                if self._peers << len(wires) <= _CHEAP_BRANCHES:
                    return wires
        # Deciding on the condition's value makes two branches, however many bits it reads.
        value = self.wiring.compute(function)
        if value >= 0:
            return [value >> 1]
        self._enter(statement.then if value == ONE else statement.otherwise, controls)
        return None

    def _enter_controlled(
        self, statement: If, function: XorOfAnds, controls: frozenset[int]
    ) -> None:
        if len(function) == 1 and not statement.otherwise:
            self._enter(statement.then, controls.union(function[0]))
            return
        value = self.wiring.compute(function)
        self._enter(statement.otherwise, controls | {value ^ 1})
        self._enter(statement.then, controls | {value})

    def _enter(self, block: Block, controls: frozenset[int]) -> None:
        if block and not any(value ^ 1 in controls for value in controls):
            self._open_blocks.append(_OpenBlock(block, controls=controls))


def _has_unpaired_hadamard(block: Block) -> bool:
    return any(isinstance(s, Gates) and len(unpaired_hadamards(s)) for s in walk(block))
