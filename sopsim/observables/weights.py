"""⟨ψ|P|ψ⟩ for products P of Paulis and projectors, as the closed term U†·P·U."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sopsim import costs
from sopsim.bit_arrays import basis_states
from sopsim.circuits.angles import HALF, QUARTER
from sopsim.circuits.cones import ANY_BASIS, Z_BASIS, in_light_cone, only
from sopsim.circuits.gates import Gates, concatenate, literal
from sopsim.circuits.writer import GateWriter
from sopsim.contraction.floating import NO_OUTPUTS, evaluate, plan_outputs, term_values
from sopsim.planning.planner import plan_term
from sopsim.planning.plans import Plan
from sopsim.reduction.build import OPEN, build_seconds, reduce_gates, without_hadamard_pairs
from sopsim.reduction.packed import PackedTerm
from sopsim.runtime.run import Run

Product = dict[int, str]  # wire → one of X, Y, Z and the projectors 0 and 1

_FEWEST_SHARING = 4
_WIDEST_TABLE = 26
_TABLE_ENTRY_SECONDS = 2e-7  # to list and look up one entry
_PRODUCT_ENTRY_SECONDS = 4e-9
_TABLE_ENTRY_BYTES = 200


def _cone(gates: Gates, products: Sequence[Product]) -> Gates:
    readings = np.zeros(gates.num_wires, np.uint8)
    for product in products:
        for wire, letter in product.items():
            readings[wire] = max(readings[wire], ANY_BASIS if letter in "XY" else Z_BASIS)
    return only(gates, in_light_cone(gates, readings))


def _sandwich(cone: Gates, middle: Gates, run: Run) -> PackedTerm:
    """Wires that `middle` adds stay open."""
    ends = np.repeat([0, OPEN], [cone.num_wires, middle.num_wires - cone.num_wires])
    return reduce_gates(concatenate([cone, middle, cone.dagger()]), ends, run)


def _plan_one(gates: Gates, product: Product, run: Run, rival_seconds: float = math.inf) -> Plan:
    writer = GateWriter()
    for wire, letter in product.items():
        if letter in "01":
            writer.project(wire, int(letter))
        if letter in "YZ":
            writer.phase(HALF, (literal(wire),))
        if letter in "XY":
            writer.x(wire)
        if letter == "Y":
            writer.phase(QUARTER)
    term = _sandwich(_cone(gates, [product]), writer.finish(gates.num_wires), run)
    return plan_term(term, run, rival_seconds=rival_seconds)


def _symbolic(
    cone: Gates, products: Sequence[Product], run: Run
) -> tuple[PackedTerm, NDArray[np.uint8]]:
    """One term for all X^x·Z^z, with the exponents as outputs, and each product's exponents."""
    writer = GateWriter()
    columns: list[list[bool]] = []
    for wire in sorted({wire for product in products for wire in product}):
        for letters in ("YZ", "XY"):
            column = [product.get(wire, "I") in letters for product in products]
            if any(column):
                switch = cone.num_wires + len(columns)
                columns.append(column)
                writer.h(switch)
                if "Z" in letters:
                    writer.phase(HALF, (literal(switch), literal(wire)))
                else:
                    writer.x(wire, (literal(switch),))
    term = _sandwich(cone, writer.finish(cone.num_wires + len(columns)), run)
    exponents = np.array(columns, np.uint8).reshape(len(columns), len(products)).T
    return replace(term, root_twos=term.root_twos + len(columns)), exponents


def _from_table(
    term: PackedTerm, wires: list[int], products: Sequence[Product], run: Run
) -> NDArray[np.float64]:
    """With all the values of the state's term at hand, each product is one pass over them."""
    state = term_values(term, basis_states(len(wires)), run).to_complex().reshape([2] * len(wires))
    axis_of, weights = {wire: axis for axis, wire in enumerate(wires)}, []
    factors = {"X": (1, 1), "Y": (1j, -1j), "Z": (1, -1), "0": (1, 0), "1": (0, 1)}
    for product in products:
        run.check()
        scale = np.ones([1] * len(wires))
        for wire, letter in product.items():
            scale = scale * np.reshape(
                factors[letter], [2] + [1] * (len(wires) - 1 - axis_of[wire])
            )
        flipped = [axis_of[wire] for wire, letter in product.items() if letter in "XY"]
        weights.append(np.vdot(np.flip(state, tuple(flipped)), scale * state).real)
    return np.array(weights)


def _shared(
    gates: Gates, products: Sequence[Product], to_beat: float, run: Run
) -> NDArray[np.float64] | None:
    """All the products from one reduction and one plan, if that is cheaper than `to_beat`."""
    cone = _cone(gates, products)
    wires = sorted({*np.unique(cone.literals >> 1).tolist(), *(w for p in products for w in p)})
    entries, state = 2.0 ** min(len(wires), 100), None
    seconds = entries * (_TABLE_ENTRY_SECONDS + _PRODUCT_ENTRY_SECONDS * len(products))
    if (
        len(wires) <= _WIDEST_TABLE
        and seconds < to_beat
        and _TABLE_ENTRY_BYTES * entries < run.memory_limit
    ):
        ends = np.zeros(gates.num_wires, np.int64)
        ends[wires] = OPEN
        state, to_beat = reduce_gates(cone, ends, run), seconds + 2 * build_seconds(cone)
    is_pauli = not any(letter in "01" for product in products for letter in product.values())
    if is_pauli and to_beat > 10 * build_seconds(cone):
        term, exponents = _symbolic(cone, products, run)
        plan, seconds = plan_outputs(term, len(products), run, to_beat)
        if seconds < to_beat:
            phases = [1j ** (list(product.values()).count("Y") % 4) for product in products]
            return (evaluate(plan, exponents, run).to_complex() * phases).real
    return None if state is None else _from_table(state, wires, products, run)


def pauli_weights(gates: Gates, products: Sequence[Product], run: Run) -> NDArray[np.float64]:
    """⟨ψ|P|ψ⟩ for each product, where ψ is the gates on all zeros, not normalised."""
    gates, seconds = without_hadamard_pairs(gates), 0.0
    if len(products) >= _FEWEST_SHARING:
        typical = sorted(products, key=len)[len(products) // 2]
        each = _plan_one(gates, typical, run, 0.02).seconds + 2 * build_seconds(
            _cone(gates, [typical])
        )
        seconds = each * len(products)
        if (weights := _shared(gates, products, seconds, run)) is not None:
            return weights
    weights = np.empty(len(products))
    for index, product in enumerate(products):
        plan = _plan_one(gates, product, run)
        if not seconds:
            weights[index] = evaluate(plan, NO_OUTPUTS, run).to_complex()[0].real
            continue
        if index == 0:
            run.require_seconds(costs.on_threads(plan.seconds * len(products), run.threads))
            run.progress.expect(seconds)
        with run.progress.counted_as(seconds / len(products)):
            weights[index] = evaluate(plan, NO_OUTPUTS, run).to_complex()[0].real
    return weights
