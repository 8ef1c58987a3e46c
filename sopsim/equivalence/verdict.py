"""The answer of `equivalent`."""

import math
from dataclasses import dataclass, field
from typing import Any

_DIGITS = 12


@dataclass(frozen=True)
class Entry:
    """The amplitudes `a` and `b` of the two circuits, from `input` to `output`.

    Both states are basis states, indexed by qubit. Where no such amplitude is within reach,
    `output` is None and stands for the state that the first circuit makes from `input`.
    """

    input: tuple[int, ...]
    output: tuple[int, ...] | None
    a: complex
    b: complex

    def __str__(self) -> str:
        output = "a's own output" if self.output is None else list(self.output)
        a, b = (f"{value + 0j:.{_DIGITS}g}" for value in (self.a, self.b))
        return f"from {list(self.input)} to {output}: a gives {a}, b gives {b}"

    def to_dict(self) -> dict[str, Any]:
        return {
            "input": list(self.input),
            "output": None if self.output is None else list(self.output),
            "a": {"real": self.a.real, "imag": self.a.imag},
            "b": {"real": self.b.real, "imag": self.b.imag},
        }


@dataclass(frozen=True)
class Verdict:
    """Whether two circuits are equal. It is truthy if they are.

    equal: the verdict.
    exact: whether no tolerance was used, which needs every angle to be a multiple of π/2^k.
    tolerance: 0 if exact. Otherwise equal circuits are at most this far apart in operator norm,
        and unequal ones are further.
    phase: for equal circuits, the φ in (−π, π] with b = e^(iφ)·a; otherwise None.
    witness: for unequal circuits, one entry whose amplitudes differ (in modulus, unless the global
        phase counts), or two entries whose ratios b/a differ; otherwise empty.
    """

    equal: bool
    exact: bool
    tolerance: float
    phase: float | None
    witness: tuple[Entry, ...]
    # Advice that only `str` shows.
    _remarks: tuple[str, ...] = field(default=(), repr=False, compare=False)

    def __bool__(self) -> bool:
        return self.equal

    def __str__(self) -> str:
        how = "exact" if self.exact else f"numerical, tolerance {self.tolerance:g}"
        if self.phase is None:
            reason = "amplitudes" if len(self.witness) == 1 else "ratios of amplitudes"
            lines = [f"not equal ({how}); these {reason} differ, with qubit 0 listed first:"]
            return "\n".join([*lines, *(f"  {entry}" for entry in self.witness), *self._remarks])
        phase = f" up to a global phase of {self.phase / math.pi:.10g}π"
        verdict = f"equal{phase * (abs(self.phase) > self.tolerance)} ({how})"
        return "\n".join([verdict, *self._remarks])

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain values, ready for JSON."""
        return {
            "equal": self.equal,
            "exact": self.exact,
            "tolerance": self.tolerance,
            "phase": self.phase,
            "witness": [entry.to_dict() for entry in self.witness],
        }
