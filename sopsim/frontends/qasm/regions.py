"""Control flow that depends on outcomes, as `If`, `Scope` and `Exit`.

A region is a block that only some shots run, that some leave early, or that runs again. Each way
out of it writes the variables that it changed to their bits. Afterwards, what is known is what
all those ways agree on.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import count

from sopsim.circuits.statements import Assign, Block, Exit, If, Measure, Scope
from sopsim.dynamic.blocks import walk
from sopsim.frontends.classical import ExpressionTree, expression_of
from sopsim.frontends.expansion.tape import Tape
from sopsim.frontends.qasm.typed_values import BIT, negated
from sopsim.frontends.qasm.variables import Variable, VariableState, VariableStore, expression

Action = Callable[[], object]
Changes = dict[Variable, VariableState]

# After this many readings of a loop's body, a variable that still changes is taken to be anything.
_PATIENCE = 3


@dataclass(eq=False)
class Region:
    index: int  # Its place among the open regions.
    is_scope: bool
    # For each way to its end, the variables that were changed on the way.
    ends: list[Changes] = field(default_factory=list)
    # Whether an `Exit` leaves it, on its way to this region's end or beyond.
    is_left: bool = False


class Jump(Exception):
    """Every shot that came here goes on at the end of `target`. With None, none is left."""

    def __init__(self, target: Region | None) -> None:
        self.target = target


class Flow:
    def __init__(self, memory: VariableStore) -> None:
        self.memory = memory
        self._open: list[Region] = []

    def aside(self, action: Action) -> Block:
        """What an action writes, kept from the tape."""
        memory, outer = self.memory, self.memory.tape

        def write(tape: Tape) -> None:
            memory.tape = tape
            action()

        try:
            return outer.block(write)
        finally:
            memory.tape = outer

    def when(
        self, condition: ExpressionTree, then: Action, otherwise: Action = lambda: None
    ) -> None:
        if condition[0] == "constant":
            (then if condition[1] else otherwise)()
        else:
            self.branch([(condition, then), (negated(condition), otherwise)])

    def branch(self, arms: Sequence[tuple[ExpressionTree, Action]]) -> None:
        """Run the one action whose condition holds."""
        conditions = [
            expression(condition) for condition, _ in arms[: 1 if len(arms) == 2 else None]
        ]
        region = Region(len(self._open), is_scope=False)
        blocks = [self._path(region, action) for _, action in arms]
        self._meet(region.ends)
        tape = self.memory.tape
        if len(arms) == 2:
            if any(blocks):
                tape.statement(If(conditions[0], *blocks))
        else:
            # Side by side, so that many do not nest deeply. So none may change another's condition.
            stores = [s for block in blocks for s in walk(block) if isinstance(s, Measure | Assign)]
            written = {bit for store in stores for bit in store.bits}
            for i, condition in enumerate(conditions):
                if blocks[i] and not written.isdisjoint(condition.bits):
                    [copy] = self.memory.bits_of(self.memory.declare(BIT))
                    tape.statement(Assign((copy,), condition))
                    conditions[i] = expression_of(("read", copy))
            for condition, block in zip(conditions, blocks, strict=True):
                if block:
                    tape.statement(If(condition, block))
        if not region.ends:
            raise Jump(None)

    def scope(self, body: Callable[[Region], object]) -> None:
        """Run a body that a `Jump` can leave. If all shots leave alike, it leaves no trace."""
        region = Region(len(self._open), is_scope=True)
        passing: list[Jump] = []
        journal: Changes = {}

        def write() -> None:
            with self._opened(region, journal):
                try:
                    body(region)
                except Jump as jump:
                    if jump.target is not region:
                        if region.ends:
                            self._exit(jump.target)
                        else:
                            passing.append(jump)
                        return
                if region.ends:
                    region.ends.append(self._write_changes(region))

        try:
            block = self.aside(write)
            after = {variable: variable.state for variable in journal}
        finally:
            _restore(journal)
        if region.ends:
            self._meet(region.ends)
        else:
            for variable, state in after.items():
                self.memory.set(variable, state)
        for statement in [Scope(block)] if region.is_left else block:
            self.memory.tape.statement(statement)
        if passing:
            raise passing[0]

    def repeat(self, body: Callable[[Region], object]) -> None:
        """Run a body again and again, until a `Jump` leaves it.

        The body is read anew until what it assumes at its start is true of every pass.
        """
        memory = self.memory
        for reading in count(1):
            region = Region(len(self._open), is_scope=True)
            back: list[Changes] = []
            memory.repeats += 1
            try:
                block = self._path(region, lambda region=region: body(region), back)  # type: ignore[misc]
            finally:
                memory.repeats -= 1
            is_settled = True
            for variable, state in back[0].items() if back else ():
                memory.write_out(variable)
                both = variable.either([variable.state, state])
                if both != variable.state:
                    is_settled = False
                    memory.set(
                        variable, both if reading < _PATIENCE or both.symbol else VariableState(0)
                    )
            if is_settled:
                break
        self._meet(region.ends)
        memory.tape.statement(Scope(block, repeat=True))
        if not region.ends:
            raise Jump(None)

    @contextmanager
    def _opened(self, region: Region, journal: Changes) -> Iterator[None]:
        self._open.append(region)
        self.memory.journals.append(journal)
        try:
            yield
        finally:
            self._open.pop()
            self.memory.journals.pop()

    def _path(self, region: Region, action: Action, ends: list[Changes] | None = None) -> Block:
        """One way through a region. Its changes go to `ends`, and are undone."""
        journal: Changes = {}

        def write() -> None:
            with self._opened(region, journal):
                try:
                    action()
                except Jump as jump:
                    self._exit(jump.target)
                else:
                    (region.ends if ends is None else ends).append(self._write_changes(region))

        try:
            return self.aside(write)
        finally:
            _restore(journal)

    def _exit(self, target: Region | None) -> None:
        if target is not None:
            target.ends.append(self._write_changes(target))
            scopes = [region for region in self._open[target.index :] if region.is_scope]
            for region in scopes:
                region.is_left = True
            self.memory.tape.statement(Exit(len(scopes)))

    def _write_changes(self, region: Region) -> Changes:
        journals = self.memory.journals[region.index :]
        changed = [v for journal in journals for v in journal if v.depth <= region.index]
        for variable in changed:
            self.memory.write_out(variable)
        return {variable: variable.state for variable in changed}

    def _meet(self, ends: Sequence[Changes]) -> None:
        """Call this before the region is put on the tape."""
        states: dict[Variable, list[VariableState]] = {}
        for end in ends:
            for variable, state in end.items():
                states.setdefault(variable, []).append(state)
        for variable, found in states.items():
            if len(found) < len(ends):  # Some way leaves it as it was, so its bits must hold that.
                self.memory.write_out(variable)
                found.append(variable.state)
            self.memory.set(variable, variable.either(found))


def _restore(journal: Changes) -> None:
    for variable, state in journal.items():
        variable.state = state
