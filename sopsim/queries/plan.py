"""What a query would cost, and by which method, found without running it."""

from dataclasses import asdict, dataclass
from typing import Any, Unpack

from sopsim import costs
from sopsim.circuits.circuit import Circuit
from sopsim.errors import InputError
from sopsim.frontends.load import read_circuit
from sopsim.frontends.observables import read_observable
from sopsim.kernels.planning.cuts import MAX_RANK
from sopsim.noise.density import DensityPlan
from sopsim.observables.cone_batches import ConeMeans
from sopsim.planning.choose import Choice, choose
from sopsim.planning.plans import TreePlan
from sopsim.queries.amplitude import gates_from, with_scratch
from sopsim.queries.amplitude_methods import amplitude_methods
from sopsim.queries.bits import Bits, Pattern, read_bits
from sopsim.queries.expectation import mean_choices
from sopsim.queries.probability import as_mean
from sopsim.queries.sample import choose_for_counts
from sopsim.reduction.build import reduce_gates
from sopsim.reduction.packed import PackedTerm, constant_term
from sopsim.reduction.reducer import TermTooLargeError
from sopsim.runtime.options import Options
from sopsim.runtime.run import Run
from sopsim.runtime.units import format_bytes, format_seconds


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The work that a query needs. If it has several parts, the dearest is the one described.

    variables_before, variables_after: path variables built, and left after rewriting.
    rules: how often each rule fired, under the paper's names. These three are given for amplitudes,
        and for probabilities and expectation values that sum a term.
    method: the name that `method=` takes. It is "rewriting" if the rules leave nothing to sum.
    width: log2 of the largest table. 63 stands for anything above 62.
    pieces: the independent slices or branches.
    seconds, memory: estimates for all parts, in seconds and bytes, without reading and planning.
    query: "amplitude", "sample", "probability" or "expectation".
    """

    qubits: int
    variables_before: int
    variables_after: int
    rules: dict[str, int]
    method: str
    width: int
    pieces: int
    seconds: float
    memory: int
    query: str = "amplitude"

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def __str__(self) -> str:
        bound = "more than" if self.width > MAX_RANK else "about"
        rules = ", ".join(f"({name}) × {count:,}" for name, count in self.rules.items())
        pieces = f", in {self.pieces:,} pieces" if self.pieces > 1 else ""
        lines = {
            "qubits": f"{self.qubits:,}",
            "variables": f"{self.variables_before:,} built, {self.variables_after:,} left",
            "rules": rules or "none",
            "method": self.method + pieces,
            "width": f"more than {MAX_RANK}" if self.width > MAX_RANK else self.width,
            "time": f"{bound} {format_seconds(self.seconds)}",
            "memory": f"{bound} {format_bytes(self.memory)}",
        }
        if self.query != "amplitude" and not self.variables_before:
            del lines["variables"], lines["rules"]
        return "\n".join(f"{name:10} {value}" for name, value in lines.items())


def plan(
    circuit: Any,
    bits: Bits | None = None,
    *,
    initial: Bits | None = None,
    shots: int | None = None,
    pattern: Pattern | None = None,
    observable: Any = None,
    noise: Any = None,
    **options: Unpack[Options],
) -> Plan:
    """Price a query and choose its method, as the query itself would, but do not run it.

    The query is `sample` if `shots` is given, `probability` for a `pattern`, and `expectation` for
    an `observable`. Otherwise it is `amplitude`, and `bits` defaults to all zeros.
    """
    subjects = {"sample": shots, "probability": pattern, "expectation": observable}
    subjects["amplitude"] = initial if bits is None else bits
    query, *others = [name for name, given in subjects.items() if given is not None] or [
        "amplitude"
    ]
    if others:
        raise InputError(
            "plan takes only one of bits (with initial), shots, pattern and observable"
        )
    if query == "amplitude" and noise is not None:
        raise InputError("a noisy circuit has no amplitudes; give shots, pattern or observable")
    with Run(options, "expectation" if query == "probability" else query) as run:
        loaded, term = read_circuit(circuit, run, noise=noise), None
        if query == "amplitude":
            choice, term = _amplitude_choice(loaded, 0 if bits is None else bits, initial, run)
            choices = [choice]
        elif query == "sample":
            choices = [choose_for_counts(loaded, shots, run)]
        elif pattern is not None:
            choices = mean_choices(*as_mean(loaded, pattern), run)
        else:
            products = list(read_observable(loaded, observable))
            choices = mean_choices(loaded, products, run)
        return _described(query, loaded.num_qubits, choices, term, run)


def _amplitude_choice(
    circuit: Circuit, bits: Bits, initial: Bits | None, run: Run
) -> tuple[Choice[Any], PackedTerm | None]:
    """With the term, if the method has none, to show what rewriting would have left."""
    gates, rows = (
        gates_from(circuit, initial, run),
        with_scratch(circuit, read_bits(circuit, bits)[None]),
    )
    choice = choose(amplitude_methods(gates, rows, run), run)
    try:
        return choice, reduce_gates(gates, rows[0], run) if choice.name == "forward" else None
    except TermTooLargeError:
        return choice, None


def _parts(choice: Choice[Any]) -> list[tuple[str, Any]]:
    """Each part with its method. A choice's own name does not tell which nested method won."""
    name, whole = choice
    if isinstance(whole, ConeMeans):
        names = (
            ("density" if isinstance(p, DensityPlan) else "forward", p) for _, p in whole.parts
        )
        return [part for cone in names for part in _parts(Choice(*cone))]
    if (prepared := getattr(whole, "prepared", None)) is not None:
        name = "tables" if prepared.term.num_internal else "rewriting"
        name = name if isinstance(prepared.plan, TreePlan) else "branching"
    return [(name, whole)]


def _described(
    query: str, qubits: int, choices: list[Choice[Any]], term: PackedTerm | None, run: Run
) -> Plan:
    candidates = [choice.candidate for choice in choices]
    parts = [part for choice in choices for part in _parts(choice)]
    method, pieces = "rewriting", 1
    if parts:
        method, dearest = max(parts, key=lambda part: (part[0] != "rewriting", part[1].seconds))
        pieces = getattr(dearest, "pieces", 1)
        term = dearest.prepared.term if hasattr(dearest, "prepared") else term
    term = term or constant_term()
    return Plan(
        qubits=qubits,
        variables_before=term.variables_built,
        variables_after=term.num_variables,
        rules=dict(term.fired),
        method=method,
        width=max((candidate.width for candidate in candidates), default=0),
        pieces=pieces,
        seconds=sum(costs.on_threads(candidate.seconds, run.threads) for candidate in candidates),
        memory=int(max((candidate.memory for candidate in candidates), default=0)),
        query=query,
    )
