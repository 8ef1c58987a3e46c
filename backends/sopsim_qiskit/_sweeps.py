"""Shots of one circuit at many values of its parameters."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

import sopsim


class Sweep:
    """The circuit and the model are read at once, so that later changes do not reach the job."""

    def __init__(self, circuit: QuantumCircuit, noise: Any) -> None:
        self._sampler: Any = None
        if not circuit.num_parameters:
            self._circuit, self._noise = sopsim.load(circuit, noise=noise), None
            return
        try:
            self._sampler = sopsim.compile_sampler(circuit, noise=noise)
        except sopsim.SopsimError:
            # Some gate or delay takes only numbers. Any other error comes again at the first point.
            self._circuit, self._noise = circuit.copy(), deepcopy(noise)

    def shots(
        self, point: np.ndarray, shots: int, rng: np.random.Generator, options: Mapping[str, Any]
    ) -> np.ndarray:
        """A row of bytes for each shot, lowest classical bit first.

        `point` follows the order of the circuit's parameters.
        """
        settings: dict[str, Any] = {"seed": rng, "bit_packed": True, **options}
        if self._sampler is not None:
            return self._sampler.records(shots, parameters=point, **settings).bits
        circuit: Any = self._circuit
        bound = circuit.assign_parameters(point.tolist()) if len(point) else circuit
        return sopsim.records(bound, shots, noise=self._noise, **settings).bits
