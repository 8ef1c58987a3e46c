"""Exact quantum circuit simulation by sum-over-paths."""

import importlib as _importlib
import typing as _typing

from sopsim.stored import register_old_modules as _register_old_modules

if _typing.TYPE_CHECKING:
    from sopsim.circuits.circuit import Circuit
    from sopsim.equivalence.verdict import Verdict
    from sopsim.errors import (
        CancelledError,
        InexactError,
        InputError,
        LimitError,
        SopsimError,
        TimeLimitError,
        UnsupportedError,
    )
    from sopsim.frontends.load import load
    from sopsim.queries.amplitude import amplitude, amplitudes, compile_amplitude, exact_amplitude
    from sopsim.queries.equivalent import equivalent
    from sopsim.queries.expectation import compile_expectation, expectation, expectations
    from sopsim.queries.plan import Plan, plan
    from sopsim.queries.probability import probability
    from sopsim.queries.sample import Records, compile_sampler, records, sample
    from sopsim.ring.cyclotomic import Cyclotomic
    from sopsim.runtime.options import Options

__version__ = "0.2.0"

_register_old_modules()

__all__ = [
    "CancelledError",
    "Circuit",
    "Cyclotomic",
    "InexactError",
    "InputError",
    "LimitError",
    "Options",
    "Plan",
    "Records",
    "SopsimError",
    "TimeLimitError",
    "UnsupportedError",
    "Verdict",
    "amplitude",
    "amplitudes",
    "compile_amplitude",
    "compile_expectation",
    "compile_sampler",
    "equivalent",
    "exact_amplitude",
    "expectation",
    "expectations",
    "load",
    "plan",
    "probability",
    "records",
    "sample",
]

# Names are imported on first use, so that `sopsim --help` does not wait for numba.
_HOMES = {
    "CancelledError": "errors",
    "Circuit": "circuits.circuit",
    "Cyclotomic": "ring.cyclotomic",
    "InexactError": "errors",
    "InputError": "errors",
    "LimitError": "errors",
    "Options": "runtime.options",
    "Plan": "queries.plan",
    "Records": "queries.sample",
    "SopsimError": "errors",
    "TimeLimitError": "errors",
    "UnsupportedError": "errors",
    "Verdict": "equivalence.verdict",
    "amplitude": "queries.amplitude",
    "amplitudes": "queries.amplitude",
    "compile_amplitude": "queries.amplitude",
    "compile_expectation": "queries.expectation",
    "compile_sampler": "queries.sample",
    "equivalent": "queries.equivalent",
    "exact_amplitude": "queries.amplitude",
    "expectation": "queries.expectation",
    "expectations": "queries.expectation",
    "load": "frontends.load",
    "plan": "queries.plan",
    "probability": "queries.probability",
    "records": "queries.sample",
    "sample": "queries.sample",
}

if not _typing.TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'sopsim' has no attribute {name!r}")
        globals()[name] = getattr(_importlib.import_module(f"sopsim.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
