"""The light cones of products of Paulis, and which of them are the same up to renaming."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sopsim.bit_arrays import Words
from sopsim.circuits.angles import FreeAngle
from sopsim.circuits.circuit import PauliProduct
from sopsim.circuits.cones import ANY_BASIS, Z_BASIS, in_light_cone, only
from sopsim.circuits.gates import PHASE, Gates, X
from sopsim.kernels.circuits.cone_descriptions import UNSEEN, Notes, Outline, describe_cone
from sopsim.kernels.circuits.gate_kinds import CANCELLED
from sopsim.reduction.build import without_hadamard_pairs
from sopsim.runtime.run import Run

_MOST_DESCRIBED_GATES = 50_000
_PARITY_PHASE = CANCELLED + 1  # a kind of gate that only outlines have


@dataclass(frozen=True, eq=False)
class ConeShape:
    """A cone on its own wires and slots. Slot j of instance i is the circuit's `slots[i, j]`."""

    gates: Gates
    product: PauliProduct
    slots: Words


def _parity_phases(gates: Gates) -> Words:
    """The phases that have the same CX on either side, with their wire as its target."""
    kinds, sizes, literals = gates.kinds, np.diff(gates.starts), gates.literals
    is_cx = (kinds == X) & (sizes == 2)
    found = 1 + np.flatnonzero(is_cx[:-2] & (kinds[1:-1] == PHASE) & (sizes[1:-1] == 1) & is_cx[2:])
    at = gates.starts[found]
    is_match = (literals[at - 2] == literals[at + 1]) & (literals[at - 2] & 1 == 0)
    found = found[
        is_match & (literals[at - 1] == literals[at]) & (literals[at + 2] == literals[at])
    ]
    return found[np.diff(found, prepend=-3) > 2]  # No two may share a CX.


class Cones:
    """Finds cones on an outline of the gates, in which CX·phase·CX is one diagonal gate."""

    def __init__(self, gates: Gates) -> None:
        gates = without_hadamard_pairs(gates)
        self.gates = only(gates, (gates.kinds != CANCELLED) & (np.diff(gates.starts) > 0))
        self._outline, self._phases = self.gates, _parity_phases(self.gates)
        if len(phases := self._phases):  # The first CX stands for all three.
            kinds, angle_ids = self.gates.kinds.copy(), self.gates.angle_ids.copy()
            kinds[phases - 1], kinds[phases], kinds[phases + 1] = PHASE, CANCELLED, CANCELLED
            angle_ids[phases - 1] = angle_ids[phases]
            self._outline = replace(self.gates, kinds=kinds, angle_ids=angle_ids)

    def _in_outline(self, readings: Iterable[tuple[int, str]]) -> NDArray[np.bool_]:
        bases = np.zeros(self.gates.num_wires, np.uint8)
        for wire, letter in readings:
            bases[wire] = max(bases[wire], ANY_BASIS if letter in "XY" else Z_BASIS)
        return in_light_cone(self._outline, bases)

    def joint(self, readings: Iterable[tuple[int, str]]) -> Gates:
        """The gates that any of these readings depends on, with only the angles that they use."""
        kept = self._in_outline(readings)
        if len(self._phases):
            kept[self._phases] = kept[self._phases + 1] = kept[self._phases - 1]
        cone = only(self.gates, kept)
        is_phase, ids = cone.kinds == PHASE, np.zeros(len(cone), np.int32)
        used, ids[is_phase] = np.unique(cone.angle_ids[is_phase], return_inverse=True)
        return replace(
            cone, angle_ids=ids, angles=tuple(map(cone.angles.__getitem__, used.tolist()))
        )

    def shape(self, product: PauliProduct, slots: Words | None) -> ConeShape:
        """A product's cone, for the instances that `grouped` gave, or else by itself.

        Wires keep their order, which planning takes as a hint.
        """
        cone, read = self.joint(product), [wire for wire, _ in product]
        is_used = np.zeros(cone.num_wires, bool)
        is_used[cone.literals >> 1] = is_used[read] = True
        renamed = np.cumsum(is_used) - 1
        if slots is None:
            own = {angle.slot for angle in cone.angles if isinstance(angle, FreeAngle)}
            slots = np.array([sorted(own)], np.int64)
        number_of = {slot: number for number, slot in enumerate(slots[0].tolist())}
        angles = tuple(
            FreeAngle(number_of[a.slot], a.scale) if isinstance(a, FreeAngle) else a
            for a in cone.angles
        )
        cone = replace(cone, angles=angles).on_wires(renamed, int(is_used.sum()))
        letters = (letter for _, letter in product)
        return ConeShape(cone, tuple(zip(renamed[read].tolist(), letters, strict=True)), slots)

    def _description_inputs(self) -> tuple[Outline, Notes]:
        gates, numbers = self._outline, dict[object, int]()
        angle_slots = np.array([getattr(angle, "slot", -1) for angle in gates.angles] + [-1])
        # A float equals the Fraction of the same value, but only the Fraction is exact.
        keys = ((type(a), a.scale if isinstance(a, FreeAngle) else a) for a in gates.angles)
        tokens = np.array([numbers.setdefault(key, len(numbers)) for key in keys] + [0])
        ids, kinds = (
            np.where(gates.kinds == PHASE, gates.angle_ids, -1),
            gates.kinds.astype(np.int64),
        )
        kinds[self._phases - 1] = _PARITY_PHASE
        tokens, slots = tokens[ids] * (_PARITY_PHASE + 1) + kinds, angle_slots[ids]
        num_slots = int(angle_slots.max()) + 1
        room = (
            *np.full((6, gates.num_wires), UNSEEN),
            *np.empty((2, len(gates)), np.int64),
            *np.full((2, num_slots), UNSEEN),
            np.empty(1 + gates.num_wires + 3 * len(gates) + len(gates.literals), np.int64),
        )
        return Outline(gates.kinds, gates.starts, gates.literals, tokens, slots), Notes._make(room)

    def grouped(
        self, products: Sequence[PauliProduct], run: Run
    ) -> tuple[list[tuple[PauliProduct, Words | None]], Words]:
        """The arguments of `shape` for each shape, and each product's place among all instances."""
        outline, notes = self._description_inputs()
        letters = np.zeros(self.gates.num_wires, np.int64)
        # By description: its number, its first product, and its instances by their slots.
        found: dict[object, tuple[int, PauliProduct, dict[bytes | None, int]]] = {}
        places = []
        for product in products:
            run.check()
            cone = np.flatnonzero(self._in_outline(product))
            key: object = product
            slots = None
            if len(cone) <= _MOST_DESCRIBED_GATES:
                wires = np.array([wire for wire, _ in product], np.int64)
                letters[wires] = [ord(letter) for _, letter in product]
                length, num_slots = describe_cone(outline, cone, wires, letters, notes)
                key, slots = notes.description[:length].tobytes(), notes.slots[:num_slots].tobytes()
                letters[wires] = 0
            number, _, instances = found.setdefault(key, (len(found), product, {}))
            places.append((number, instances.setdefault(slots, len(instances))))
        groups = [(product, _slot_rows(list(rows))) for _, product, rows in found.values()]
        firsts = np.cumsum([0, *(len(instances) for _, _, instances in found.values())])
        numbers, within = np.array(places).T
        return groups, firsts[numbers] + within


def _slot_rows(instances: list[bytes | None]) -> Words | None:
    rows = [np.frombuffer(row, np.int64) for row in instances if row is not None]
    return np.array(rows) if rows else None
