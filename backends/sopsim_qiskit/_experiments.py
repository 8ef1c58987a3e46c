"""The circuits of a backend job, and their results in Qiskit's form."""

import math
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import ParameterExpression, QuantumCircuit

import sopsim
from sopsim_qiskit._saves import Saves, has_saves, writes_clbits
from sopsim_qiskit._sweeps import Sweep


class Experiment(NamedTuple):
    """A circuit at one point, all read already. With no sweep, it measures nothing."""

    header: dict[str, Any]
    sweep: Sweep | None
    point: np.ndarray = np.zeros(0)
    saves: Saves | None = None

    @staticmethod
    def of(circuit: QuantumCircuit, noise: Any, name: str | None = None) -> "Experiment":
        saves = Saves(circuit, noise) if has_saves(circuit) else None
        rest = circuit if saves is None else saves.rest
        if rest.num_parameters:
            sopsim.load(rest, noise=noise)  # Refuses it, and names them.
        sweep = Sweep(rest, noise)
        header = _header(circuit, name or circuit.name)
        return Experiment(header, sweep if writes_clbits(rest) else None, saves=saves)

    def run(
        self, shots: int, memory: bool, rng: np.random.Generator, options: Mapping[str, Any]
    ) -> dict[str, Any]:
        start = time.perf_counter()
        data, last_shot = ({}, None) if self.saves is None else self.saves.run(rng, options)
        if self.sweep is not None:
            packed = self.sweep.shots(self.point, shots, rng, options)
            if last_shot is not None:
                packed[-1:] = np.packbits(last_shot, bitorder="little")
            outcomes = packed.view(f"V{packed.shape[1]}").ravel().tolist()
            counts = Counter(outcomes)
            keys = {outcome: hex(int.from_bytes(outcome, "little")) for outcome in counts}
            data["counts"] = {keys[outcome]: count for outcome, count in counts.items()}
            if memory:
                data["memory"] = list(map(keys.__getitem__, outcomes))
        return {
            "shots": shots,
            "success": True,
            "status": "DONE",
            "data": data,
            "header": self.header,
            "time_taken": time.perf_counter() - start,
        }


def experiments(
    circuits: Sequence[QuantumCircuit], binds: Sequence[Mapping[Any, Any]] | None, noise: Any
) -> list[Callable[[], Experiment]]:
    """What gives each experiment. A sweep is bound as it runs, so that it is never held whole."""
    if binds and len(binds) != len(circuits):
        raise sopsim.InputError(
            f"parameter_binds needs one dict for each of {len(circuits)} circuits, not {len(binds)}"
        )
    makers: list[Callable[[], Experiment]] = []
    for circuit, bind in zip(circuits, binds or [{}] * len(circuits), strict=True):
        if not bind:
            makers.append(partial(_itself, Experiment.of(circuit, noise)))
            continue
        points = _points(circuit, bind)
        if has_saves(circuit) or not writes_clbits(circuit):
            make = partial(_bound, circuit.copy(), deepcopy(noise))
        else:
            header, sweep = _header(circuit, circuit.name), Sweep(circuit, noise)
            make = partial(_swept, header, sweep, list(circuit.parameters))
        makers += [partial(make, point) for point in points]
    return makers


def _itself(experiment: Experiment) -> Experiment:
    return experiment


def _bound(template: QuantumCircuit, noise: Any, point: np.ndarray) -> Experiment:
    return Experiment.of(template.assign_parameters(point.tolist()), noise, template.name)


def _swept(header: dict[str, Any], sweep: Sweep, order: list[Any], point: np.ndarray) -> Experiment:
    if isinstance(phase := header["global_phase"], ParameterExpression):
        values = dict(zip(order, point.tolist(), strict=True))
        phase = float(phase.bind(values, allow_unknown_parameters=True)) % math.tau
    return Experiment({**deepcopy(header), "global_phase": phase}, sweep, point)


def _points(circuit: QuantumCircuit, bind: Mapping[Any, Any]) -> np.ndarray:
    """A row for each experiment. A transpiler may have dropped a parameter that is still given."""
    if missing := [str(p) for p in circuit.parameters if p not in bind and p.name not in bind]:
        raise sopsim.InputError(f"parameter_binds has no values for {', '.join(missing)}")
    lengths = {len(np.atleast_1d(values)) for values in bind.values()}
    if len(lengths) != 1:
        raise sopsim.InputError("parameter_binds needs equally many values for each parameter")
    points = np.empty((lengths.pop(), circuit.num_parameters), object)
    for column, parameter in enumerate(circuit.parameters):
        points[:, column] = np.atleast_1d(bind.get(parameter, bind.get(parameter.name))).tolist()
    return points


def _header(circuit: QuantumCircuit, name: str) -> dict[str, Any]:
    header = {
        "name": name,
        "n_qubits": circuit.num_qubits,
        "qreg_sizes": [[register.name, register.size] for register in circuit.qregs],
        "memory_slots": circuit.num_clbits,
        "global_phase": circuit.global_phase,
        "metadata": deepcopy(circuit.metadata),
    }
    # Qiskit cuts keys up by these sizes, which garbles them unless the registers tile the bits.
    if [bit for register in circuit.cregs for bit in register] == list(circuit.clbits):
        header["creg_sizes"] = [[register.name, register.size] for register in circuit.cregs]
    return header
