"""The backend and its provider."""

import time
import warnings
from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from threading import Event
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.providers import BackendV2, JobV1, Options, QiskitBackendNotFoundError
from qiskit.result import Result
from qiskit.transpiler import Target

import sopsim
from sopsim_qiskit._experiments import experiments
from sopsim_qiskit._jobs import BackendJob
from sopsim_qiskit._settings import QUERY_OPTIONS, job_seed, whole_number
from sopsim_qiskit._transpiling import build_target, device_target, stage_plugin


class SopBackend(BackendV2):
    """An exact simulator of any width. Circuits need not be transpiled, and are best not.

    Options, here, in `set_options` or in `run`: `shots` (1024), `seed_simulator`, `memory` (False),
    `noise_model`, and those of sopsim's queries: `memory_limit`, `work_limit`, `timeout`,
    `threads`, `executor` and `progress`.
    """

    def __init__(self, provider: "SopProvider | None" = None, **options: Any) -> None:
        super().__init__(
            provider,
            name="sopsim",
            description="Exact simulation by sum-over-paths",
            backend_version=sopsim.__version__,
            **options,
        )
        self._device_target: Target | None = None
        self._targets: dict[tuple[str, ...] | None, Target] = {}

    @classmethod
    def from_backend(cls, backend: BackendV2, **options: Any) -> "SopBackend":
        """A simulator of a device: its target, and the noise model that Aer makes of it."""
        if not isinstance(backend, BackendV2):
            raise sopsim.InputError(f"from_backend takes a backend, not a {type(backend).__name__}")
        if "noise_model" not in options:
            try:
                from qiskit_aer.noise import NoiseModel
            except ModuleNotFoundError:
                raise sopsim.UnsupportedError(
                    "from_backend builds its noise model with Aer: run `pip install qiskit-aer`"
                ) from None
            options["noise_model"] = NoiseModel.from_backend(backend)
        simulator = cls(**options)
        simulator.name = f"sopsim_from({backend.name})"
        simulator._device_target = device_target(backend.target)
        return simulator

    @classmethod
    def _default_options(cls) -> Options:
        unset = dict.fromkeys(("seed_simulator", "noise_model", *QUERY_OPTIONS))
        return Options(shots=1024, memory=False, **unset)

    @property
    def target(self) -> Target:
        """Under a noise model it has only that model's gates, so that errors find them."""
        if self._device_target is not None:
            return self._device_target
        basis_gates = getattr(self.options.noise_model, "basis_gates", None)
        key = None if basis_gates is None else tuple(basis_gates)
        if key not in self._targets:
            self._targets[key] = build_target(key)
        return self._targets[key]

    @property
    def max_circuits(self) -> None:
        return None

    def get_translation_stage_plugin(self) -> str | None:
        return stage_plugin("translation") if self._device_target is None else None

    def get_scheduling_stage_plugin(self) -> str | None:
        return stage_plugin("scheduling") if self._device_target is None else None

    def run(
        self,
        run_input: QuantumCircuit | Iterable[QuantumCircuit],
        parameter_binds: Any = None,
        **options: Any,
    ) -> JobV1:
        """Start a job for a circuit or a list of them.

        `parameter_binds` has a dict for each circuit, from each parameter to a list of values.
        Each position in those lists is one experiment.
        """
        settings = self._settings(options)
        shots = whole_number("shots", settings["shots"])
        seed = job_seed(settings["seed_simulator"])
        makers = experiments(_circuits(run_input), parameter_binds, settings["noise_model"])
        limits = {name: settings[name] for name in QUERY_OPTIONS}

        def work(job_id: str, cancel: Event) -> Result:
            start, rng = time.perf_counter(), np.random.default_rng(seed)
            results = [
                make().run(shots, settings["memory"], rng.spawn(1)[0], {**limits, "cancel": cancel})
                for make in makers
                if not cancel.is_set()
            ]
            return Result.from_dict(
                {
                    "backend_name": self.name,
                    "backend_version": self.backend_version,
                    "job_id": job_id,
                    "date": datetime.now(UTC).isoformat(),
                    "success": True,
                    "status": "COMPLETED",
                    "results": [{**result, "seed_simulator": seed} for result in results],
                    "time_taken": time.perf_counter() - start,
                }
            )

        return BackendJob(self, work)

    def amplitude(self, circuit: QuantumCircuit, bits: Any, *, initial: Any = None) -> complex:
        """`sopsim.amplitude`, under this backend's options."""
        return sopsim.amplitude(self._noisy(circuit), bits, initial=initial, **self._limits())

    def amplitudes(
        self, circuit: QuantumCircuit, many_bits: Any, *, initial: Any = None
    ) -> np.ndarray:
        """`sopsim.amplitudes`, under this backend's options."""
        return sopsim.amplitudes(self._noisy(circuit), many_bits, initial=initial, **self._limits())

    def _noisy(self, circuit: QuantumCircuit) -> Any:
        model = self.options.noise_model
        return circuit if model is None else sopsim.load(circuit, noise=model)

    def _limits(self) -> dict[str, Any]:
        return {name: self.options[name] for name in QUERY_OPTIONS}

    def _settings(self, given: dict[str, Any]) -> dict[str, Any]:
        # As in Aer, an explicit `noise_model=None` turns the backend's own model off.
        given = {name: v for name, v in given.items() if v is not None or name == "noise_model"}
        for name in sorted(given.keys() - set(self.options)):
            warnings.warn(f"sopsim ignores the option {name!r}", stacklevel=3)
        return {**self.options, **given}


def _circuits(run_input: Any) -> list[QuantumCircuit]:
    several = isinstance(run_input, Iterable) and not isinstance(run_input, QuantumCircuit | str)
    circuits = list(run_input) if several else [run_input]
    for circuit in circuits:
        if not isinstance(circuit, QuantumCircuit):
            raise sopsim.InputError(f"run takes Qiskit circuits, not a {type(circuit).__name__}")
    return circuits


class SopProvider:
    """Provides the one backend, named "sopsim"."""

    def backends(
        self, name: str | None = None, filters: Callable[[SopBackend], bool] | None = None
    ) -> list[SopBackend]:
        backend = SopBackend(self)
        matches = name in (None, backend.name) and (filters is None or filters(backend))
        return [backend] if matches else []

    def get_backend(self, name: str | None = None, **options: Any) -> SopBackend:
        """A new backend with the given options."""
        if not self.backends(name):
            raise QiskitBackendNotFoundError(f"there is no backend {name!r}, only 'sopsim'")
        return SopBackend(self, **options)
