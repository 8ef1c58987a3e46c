"""Measurement outcomes: as counts, shot by shot, or as detection events."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral, Real
from typing import Any, TypeVar, Unpack

import numpy as np
from numpy.typing import NDArray

from sopsim import costs
from sopsim.bit_arrays import Bytes, bytes_for, pack, to_ints, unpack
from sopsim.circuits.circuit import Circuit
from sopsim.circuits.readout import History, Outputs, Readout, bound, walk
from sopsim.circuits.statements import Log
from sopsim.dynamic.blocks import log_widths
from sopsim.errors import InputError
from sopsim.forward.shot_batches import ForwardPlan
from sopsim.forward.shot_planning import forward_methods
from sopsim.frontends.load import read_circuit
from sopsim.limits import MAX_SHOTS, check_limit
from sopsim.planning.choose import Choice, admit, cheapest, choose
from sopsim.queries.detection import DetectorLayout, Survivors, without_noise
from sopsim.queries.final_state import FinalState, final_state
from sopsim.queries.shot_keys import KeyFormat, logged_bits
from sopsim.queries.shot_methods import BranchingPlan, draw_by_shot, shot_methods
from sopsim.runtime.options import Options, portable
from sopsim.runtime.run import Run
from sopsim.sampling.shot_plan import ShotPlan

Seed = int | np.integer | np.random.Generator | None
Result = TypeVar("Result")

_MOST_PLANS = 32
# An output counts as fixed if so many noiseless shots agree on it. The forward pass takes every
# possible outcome equally often for this, so an unlikely one does not hide.
_REFERENCE_SHOTS = 256
# Other methods count survivors a piece at a time. A shot takes this, and a byte a wire and output.
_SHOTS_PER_COUNT, _BYTES_PER_SHOT = 1 << 20, 64


@dataclass(frozen=True, eq=False)
class Records:
    """What each shot measured.

    bits: the classical bits at the end, with shape (shots, classical bits).
    logs: each Cirq measurement key's outcomes, with shape (shots, occurrences, qubits). A shot
        that met the key less often than another is padded with zeros.
    """

    bits: NDArray[np.uint8]
    logs: dict[str, NDArray[np.uint8]]


def sample(
    circuit: Any, shots: int, *, seed: Seed = None, noise: Any = None, **options: Unpack[Options]
) -> dict[str, int]:
    """Counts of `shots` exact samples, keyed as the circuit's framework keys them.

    A circuit with no measurement is measured on every qubit. `seed` is an integer or a NumPy
    generator. `noise` is an Aer noise model, or what Cirq's simulators take as `noise`.
    """
    with Run(options, "sample") as run:
        shots, rng = _read_shots(shots, MAX_SHOTS), _read_seed(seed)
        return _ShotRequest(
            read_circuit(circuit, run, noise=noise), {}, (), shots, rng, run
        ).counts()


def records(
    circuit: Any,
    shots: int,
    *,
    seed: Seed = None,
    noise: Any = None,
    bit_packed: bool = False,
    **options: Unpack[Options],
) -> Records:
    """The outcomes of each of `shots` independent shots. Nothing is measured implicitly.

    With `bit_packed`, a row of `bits` is bytes of eight, lowest bit first.
    """
    with Run(options, "sample") as run:
        shots, rng = _read_shots(shots, MAX_SHOTS), _read_seed(seed)
        return _ShotRequest(
            read_circuit(circuit, run, noise=noise), {}, (), shots, rng, run
        ).records(bit_packed)


def compile_sampler(circuit: Any, *, noise: Any = None, **options: Unpack[Options]) -> Sampler:
    """Read a circuit, which may have free parameters, for any number of calls for shots.

    The options apply to every call, unless the call gives its own.
    """
    with Run(options, "sample") as run:
        return Sampler(read_circuit(circuit, run, keep_parameters=True, noise=noise), options)


class Sampler:
    """What `compile_sampler` returns. It keeps its plans, pickles, and is safe between threads.

    `parameters` are values in the order of the circuit's parameters, or a mapping. For a matrix of
    values, each call returns a list with one result for each row.
    """

    def __init__(self, circuit: Circuit, options: Options) -> None:
        self._circuit, self._options = circuit, options
        self._remembered: dict[object, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        options = portable(self._options)
        return {**vars(self), "_options": options, "_remembered": self._remembered.copy()}

    def __repr__(self) -> str:
        return f"<sopsim sampler of {self._circuit!r}>"

    def sample(
        self, shots: int, *, seed: Seed = None, parameters: Any = None, **options: Unpack[Options]
    ) -> Any:
        """Counts, as `sopsim.sample` gives them."""
        return self._call(
            _ShotRequest.counts, _read_shots(shots, MAX_SHOTS), seed, parameters, options
        )

    def records(
        self,
        shots: int,
        *,
        seed: Seed = None,
        parameters: Any = None,
        bit_packed: bool = False,
        **options: Unpack[Options],
    ) -> Any:
        """Each shot's outcomes, as `sopsim.records` gives them."""
        query = partial(_ShotRequest.records, bit_packed=bit_packed)
        return self._call(query, _read_shots(shots, MAX_SHOTS), seed, parameters, options)

    def final_state(
        self, *, seed: Seed = None, parameters: Any = None, **options: Unpack[Options]
    ) -> Any:
        """The dense `.vector` after one random shot, with that shot's `.bits` and last `.logs`."""
        return self._call(_ShotRequest.final_state, 1, seed, parameters, options)

    def detect(
        self,
        shots: int,
        *,
        seed: Seed = None,
        raw: bool = False,
        bit_packed: bool = False,
        parameters: Any = None,
        **options: Unpack[Options],
    ) -> Any:
        """Detectors and observables, as two arrays of booleans with a row for each shot.

        Each is a flip against its noiseless value, or its plain parity if that value is random or
        if `raw`. With `bit_packed`, a row is bytes of eight, lowest bit first.
        """
        query = partial(_ShotRequest.detect, raw=raw, bit_packed=bit_packed)
        return self._call(query, _read_shots(shots, MAX_SHOTS), seed, parameters, options)

    def survivors(
        self,
        shots: int,
        *,
        seed: Seed = None,
        raw: bool = False,
        postselect: Any = None,
        parameters: Any = None,
        **options: Unpack[Options],
    ) -> Any:
        """`.kept` shots set no post-selected detector, and `.errors[i]` of them set observable i.

        `postselect` is detector indices or a boolean for each detector; the default is all.
        Memory does not grow with the shots.
        """
        query = partial(_ShotRequest.survivors, raw=raw, postselect=postselect)
        return self._call(query, _read_shots(shots, 1 << 62), seed, parameters, options)

    def _call(
        self,
        query: Callable[[_ShotRequest], Result],
        shots: int,
        seed: Seed,
        parameters: Any,
        options: Options,
    ) -> Result | list[Result]:
        with Run({**self._options, **options}, "sample") as run:
            rng, known = _read_seed(seed), self._circuit.parameters
            points, is_batch = known.read(parameters)
            results = []
            for values in known.slot_values(points).tolist():
                circuit = bound(self._circuit, values) if values else self._circuit
                job = _ShotRequest(circuit, self._remembered, tuple(values), shots, rng, run)
                results.append(query(job))
            return results if is_batch else results[0]


@dataclass(frozen=True)
class _ShotRequest:
    """One call for shots, at one point."""

    circuit: Circuit
    remembered: dict[object, Any]
    point: tuple[float, ...]
    shots: int
    rng: np.random.Generator
    run: Run

    def counts(self) -> dict[str, int]:
        keys = KeyFormat(self.circuit)
        width = len(keys.outputs(_written_history(self.circuit)))
        self.run.require_memory(self.shots / 8 * width, f"sampling {self.shots:,} shots")
        counts: dict[str, int] = {}
        for history, chunks in replace(self, circuit=keys.circuit)._parts("keys", keys.outputs):
            keys.add_counts(counts, history, chunks, self.run)
        return counts

    def final_state(self) -> FinalState:
        return final_state(self.circuit, self.rng, self.run)

    def records(self, bit_packed: bool) -> Records:
        shots, clbits, widths = self.shots, self.circuit.num_clbits, log_widths(self.circuit.body)
        # A part's bits are held once as drawn and once in their place in the result.
        require = partial(self.run.require_memory, what=f"recording {shots:,} shots")
        require(2 * shots * (clbits + sum(widths.values())))

        def outputs(history: History) -> list[tuple[int, ...]]:
            logged = logged_bits(self.circuit, widths, history).values()
            return [(bit,) for bits in (range(clbits), *logged) for bit in bits]

        parts = [
            (Counter(key for key, _ in history), np.concatenate(list(chunks)))
            for history, chunks in self._parts("records", outputs)
        ]
        most = {key: max((seen[key] for seen, _ in parts), default=0) for key in widths}
        require(2 * shots * (clbits + sum(most[key] * widths[key] for key in widths)))
        logs = {key: np.zeros((shots, most[key], widths[key]), np.uint8) for key in widths}
        size = bytes_for(clbits) if bit_packed else clbits
        result = Records(np.zeros((shots, size), np.uint8), logs)
        places = self._places([len(rows) for _, rows in parts])
        for (seen, rows), place in zip(parts, places, strict=True):
            self.run.check()
            if bit_packed and not widths:
                result.bits[place] = rows
                continue
            bits = np.unpackbits(rows, axis=1, bitorder="little")
            own = bits[:, :clbits]
            result.bits[place] = np.packbits(own, axis=1, bitorder="little") if bit_packed else own
            column = clbits
            for key, width in widths.items():
                logged = bits[:, column : column + seen[key] * width]
                logs[key][place, : seen[key]] = logged.reshape(len(rows), seen[key], width)
                column += seen[key] * width
        return result

    def detect(self, raw: bool, bit_packed: bool) -> tuple[NDArray[Any], NDArray[Any]]:
        layout = DetectorLayout(self.circuit)
        size = bytes_for(len(layout.outputs))
        self.run.require_memory(self.shots * size * (2 if bit_packed else 9), "these detectors")
        flips = np.packbits(self._reference(layout, raw), bitorder="little")
        parts = [list(chunks) for _, chunks in self._parts("detectors", lambda _: layout.outputs)]
        chunks = [chunk for part in parts for chunk in part] or [np.zeros((0, size), np.uint8)]
        rows = chunks[0] if len(chunks) == 1 else np.concatenate(chunks)
        if len(parts) > 1:
            rows = rows[self.rng.permutation(self.shots)]
        return layout.split(rows ^ flips if flips.any() else rows, bit_packed)

    def survivors(self, raw: bool, postselect: Any) -> Survivors:
        layout = DetectorLayout(self.circuit)
        postselected, flips = layout.postselected(postselect), self._reference(layout, raw)
        masks = to_ints(np.stack((pack(flips), postselected)))
        plan = self._plan(("survivors", *masks), Readout(self.circuit, layout.outputs, *masks))
        if isinstance(plan, ForwardPlan):
            admit(plan := plan.for_shots(self.shots), self.run)
            totals = plan.survivors(layout.observables, self.rng, self.run)
            return layout.survivors(self.shots, totals)
        totals, packed = layout.count((), postselected), np.packbits(flips, bitorder="little")
        self.run.require_seconds(costs.on_threads(plan.seconds, self.run.threads))
        room = self.run.memory_limit / (_BYTES_PER_SHOT + self.circuit.num_wires + len(flips))
        step = 1 << int(math.log2(max(min(room, _SHOTS_PER_COUNT), 1)))
        for done in range(0, self.shots, step):
            piece = replace(self, shots=min(self.shots - done, step))
            for _, chunks in piece._parts("detectors", lambda _: layout.outputs):
                totals += layout.count((chunk ^ packed for chunk in chunks), postselected)
        return layout.survivors(self.shots, totals)

    def _reference(self, layout: DetectorLayout, raw: bool) -> NDArray[np.uint8]:
        """1 for each output that is 1 in every noiseless shot."""
        if raw or not layout.outputs:
            return np.zeros(len(layout.outputs), np.uint8)

        def find() -> NDArray[np.uint8]:
            rng = np.random.default_rng(0)
            job = _ShotRequest(without_noise(self.circuit), {}, (), _REFERENCE_SHOTS, rng, self.run)
            methods = forward_methods(Readout(job.circuit, layout.outputs), job.shots, self.run)
            choice = cheapest(methods, self.run)
            if choice and choice.candidate.seconds < costs.LONGEST_REFERENCE:
                admit(plan := replace(choice.candidate, explores=True), self.run)
                chunks = list(plan.chunks(rng, self.run))
            else:
                parts = job._parts("detectors", lambda _: layout.outputs)
                chunks = [chunk for _, part in parts for chunk in part]
            return unpack(np.bitwise_and.reduce(np.concatenate(chunks)), len(layout.outputs))

        return self._remember("reference", find)

    def _remember(self, name: object, make: Callable[[], Result]) -> Result:
        """Threads that race each make the same thing, so no lock is needed."""
        limits = map(self.run.options.get, ("method", "memory_limit", "work_limit"))
        key = (name, self.point, *limits)
        if (found := self.remembered.pop(key, None)) is None:
            found = [make()]
        self.remembered[key] = found
        for oldest in list(self.remembered)[:-_MOST_PLANS]:
            self.remembered.pop(oldest, None)
        return found[0]

    def _plan(self, name: object, readout: Readout) -> ShotPlan | BranchingPlan:
        def find() -> ShotPlan | BranchingPlan:
            return choose(
                shot_methods(readout, _planned_for(self.shots), self.run), self.run
            ).candidate

        return self._remember((name, _planned_for(self.shots)), find)

    def _parts(self, name: str, outputs: Outputs) -> Iterator[tuple[History, Iterator[Bytes]]]:
        """All shots, in parts that have met the same `Log` statements."""
        if not self.shots:
            return
        history = _written_history(self.circuit)
        plan = self._plan(name, Readout(self.circuit, outputs(history)))
        if isinstance(plan, BranchingPlan):
            yield from plan.parts(self.shots, outputs, self.rng, self.run)
        else:
            yield history, draw_by_shot(plan, self.shots, self.rng, self.run)

    def _places(self, sizes: list[int]) -> list[Any]:
        """Shots come grouped in parts, so each part goes to random places."""
        if len(sizes) < 2:
            return [slice(None)] * len(sizes)
        return np.split(self.rng.permutation(self.shots), np.cumsum(sizes)[:-1])


def choose_for_counts(circuit: Circuit, shots: Any, run: Run) -> Choice[Any]:
    """The choice that `sample` makes, for `plan`."""
    keys, shots = KeyFormat(circuit), _read_shots(shots, MAX_SHOTS)
    readout = Readout(keys.circuit, keys.outputs(_written_history(keys.circuit)))
    return choose(shot_methods(readout, _planned_for(shots), run), run)


def _planned_for(shots: int) -> int:
    """The nearest power of two, so that a plan serves many calls but owes nothing to them."""
    return 1 << round(math.log2(max(shots, 1)))


def _written_history(circuit: Circuit) -> History:
    return [(s.key, len(s.bits)) for s in walk(circuit.body) if isinstance(s, Log)]


def _read_shots(shots: Any, limit: int) -> int:
    whole = isinstance(shots, Integral) or (isinstance(shots, Real) and float(shots).is_integer())
    if not whole or isinstance(shots, bool) or shots < 0:
        raise InputError(f"shots must be a whole number, 0 or more, not {shots!r}")
    check_limit("shots", int(shots), limit)
    return int(shots)


def _read_seed(seed: Seed) -> np.random.Generator:
    if seed is None or isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed)
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed must be an integer, 0 or more, or a NumPy generator, not {seed!r}")
    return np.random.default_rng(int(seed))
