"""What an amplitude would cost, found without computing it."""

from dataclasses import asdict, dataclass
from typing import Any, Literal, Unpack

from sopsim import costs
from sopsim.frontends.load import read_circuit
from sopsim.kernels.planning.cuts import MAX_RANK
from sopsim.planning.planner import plan_term
from sopsim.planning.plans import TreePlan
from sopsim.queries.amplitude import gates_from, with_scratch
from sopsim.queries.bits import Bits, read_bits
from sopsim.reduction.build import reduce_gates
from sopsim.runtime.options import Options
from sopsim.runtime.run import Run
from sopsim.runtime.units import format_bytes, format_seconds


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The work that an amplitude needs.

    variables_before, variables_after: path variables built, and left after rewriting.
    rules: how often each rule fired, under the paper's names.
    method: "rewriting" if nothing is left to sum, else "tables" or "branching".
    width: log2 of the largest table. 63 stands for anything above 62.
    pieces: the independent slices or branches.
    seconds, memory: estimates for the sum, in seconds and bytes, without reading and planning.
    """

    qubits: int
    variables_before: int
    variables_after: int
    rules: dict[str, int]
    method: Literal["rewriting", "tables", "branching"]
    width: int
    pieces: int
    seconds: float
    memory: int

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
        return "\n".join(f"{name:10} {value}" for name, value in lines.items())


def plan(
    circuit: Any,
    bits: Bits | None = None,
    *,
    initial: Bits | None = None,
    **options: Unpack[Options],
) -> Plan:
    """Reduce and plan `amplitude(circuit, bits)`, and run nothing. `bits` defaults to all zeros."""
    with Run(options, "amplitude") as run:
        loaded = read_circuit(circuit, run)
        (row,) = with_scratch(loaded, read_bits(loaded, 0 if bits is None else bits)[None])
        chosen = plan_term(reduce_gates(gates_from(loaded, initial), row, run), run)
        term = chosen.term
        summed: Literal["rewriting", "tables"] = "tables" if term.num_variables else "rewriting"
        return Plan(
            qubits=loaded.num_qubits,
            variables_before=term.variables_built,
            variables_after=term.num_variables,
            rules=dict(term.fired),
            method=summed if isinstance(chosen, TreePlan) else "branching",
            width=chosen.width,
            pieces=chosen.pieces,
            seconds=costs.on_threads(chosen.seconds, run.threads),
            memory=int(chosen.memory),
        )
