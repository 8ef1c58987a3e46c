"""The `sopsim` command. Heavy modules are imported only once the arguments are known to be good."""

from __future__ import annotations

import argparse
import json
import os
import re
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

import sopsim
from sopsim.errors import InputError, SopsimError
from sopsim.runtime.options import Options

if TYPE_CHECKING:
    from sopsim.circuits.circuit import Circuit

_NOT_EQUAL = 1
_ERROR = 2
_INTERRUPTED = 130

_CONNECT_SECONDS = 10

_FILE_HELP = "an OpenQASM or Stim file, or - for standard input"
_BITS_HELP = "a bit string with qubit 0 rightmost, an integer as 0x... or 0b..., or 0 for all zeros"
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_WEIGHTED_LABEL = re.compile(rf"([+-])(?:({_NUMBER})\*)?([IXYZ]+)")


class _Answer(NamedTuple):
    text: str
    data: Any
    status: int = 0


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def main(argv: Sequence[str] | None = None) -> int:
    try:
        arguments = _parser().parse_args(argv)
        from sopsim.kernels.jit import announce_compilation

        announce_compilation()
        with _options(arguments) as options:
            answer: _Answer = arguments.answer(arguments, options)
        output = json.dumps(answer.data) if arguments.json else answer.text
        if output:
            encoding = sys.stdout.encoding or "utf-8"
            print(output.encode(encoding, "backslashreplace").decode(encoding), flush=True)
        return answer.status
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        # Python flushes standard output again as it exits, and would complain a second time.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _fail("the output was closed before all of it was written")
    except (SopsimError, OSError) as error:
        return _fail(str(error))
    except MemoryError:
        return _fail("out of memory; try a lower --memory-limit")
    except Exception:
        # Python's own status for a crash is 1, which `equivalent` uses for a verdict.
        traceback.print_exc()
        return _ERROR


def _fail(message: str) -> int:
    print("sopsim: error:", " ".join(message.splitlines()), file=sys.stderr)
    return _ERROR


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="sopsim", description="Exact quantum circuit simulation.")
    parser.add_argument("--version", action="version", version=f"sopsim {sopsim.__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)

    def add(
        name: str, answer: Callable[[argparse.Namespace, Options], _Answer], summary: str
    ) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=summary, description=f"Print {summary}.")
        command.set_defaults(answer=answer)
        command.add_argument("file", metavar="FILE", help=_FILE_HELP)
        return command

    command = add("amplitude", _amplitude, "the amplitude of one basis state")
    command.add_argument("bits", metavar="BITS", help=_BITS_HELP)
    command.add_argument("--exact", action="store_true", help="as an algebraic number")
    command.add_argument("--initial", metavar="BITS", help="start from this basis state")

    command = add("plan", _plan, "what an amplitude would cost, without computing it")
    command.add_argument("bits", metavar="BITS", nargs="?", default="0", help=_BITS_HELP)
    command.add_argument("--steps", action="store_true", help="show each rewrite as well")

    command = add("sample", _sample, "counts of measurement outcomes")
    command.add_argument("--shots", type=float, default=1024, metavar="N", help="default: 1024")
    command.add_argument("--seed", type=int, metavar="S", help="make the counts reproducible")

    command = add("probability", _probability, "the probability of an outcome")
    command.add_argument("pattern", metavar="PATTERN", help="as BITS, with * for any value")

    command = add("expectation", _expectation, "the expectation value of each observable")
    command.add_argument(
        "observables",
        metavar="OBSERVABLE",
        nargs="+",
        help="a Pauli label with qubit 0 rightmost, or a sum such as '0.5*ZZ - XI'",
    )

    command = add("equivalent", _equivalent, "whether two circuits are equal (exit 0) or not (1)")
    command.add_argument("other", metavar="OTHER", help="the file to compare it with")
    command.add_argument("--exact-phase", action="store_true", help="compare global phases too")
    command.add_argument(
        "--ancillas", type=_qubits, default=(), metavar="I,J,...", help="qubits that start at 0"
    )

    for command in commands.choices.values():
        _add_shared_options(command)
    return parser


def _add_shared_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("options of every command").add_argument
    add("--json", action="store_true", help="print the result as JSON")
    add("--memory-limit", type=_size, metavar="SIZE", help="such as 500M or 2G")
    add("--work-limit", type=float, metavar="SECONDS", help="refuse a job estimated to take longer")
    add("--timeout", type=float, metavar="SECONDS", help="stop after this long")
    add("--threads", type=int, metavar="N", help="default: one for each core")
    add("--scheduler", metavar="ADDRESS", help="run slices on this Dask cluster")
    add("--progress", action=argparse.BooleanOptionalAction, help="default: on a terminal")


def _size(text: str) -> float:
    match = re.fullmatch(rf"({_NUMBER}) ?(?:([KMGT])I?)?B?", text.upper())
    if match is None:
        raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 500M or 2G")
    return float(match[1]) * 1024 ** " KMGT".index(match[2] or " ")


def _qubits(text: str) -> tuple[int, ...]:
    try:
        return tuple(int(index) for index in text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list such as 3,4,7") from None


@contextmanager
def _options(arguments: argparse.Namespace) -> Iterator[Options]:
    options = Options(
        memory_limit=arguments.memory_limit,
        work_limit=arguments.work_limit,
        timeout=arguments.timeout,
        threads=arguments.threads,
        progress=arguments.progress,
    )
    if arguments.scheduler is None:
        yield options
        return
    try:
        from distributed import Client
        from distributed.comm import resolve_address
    except ImportError:
        raise InputError(
            '--scheduler needs Dask; in sopsim\'s folder, run: pip install ".[dask]"'
        ) from None
    try:
        # A client that is given a malformed address hangs as it is torn down.
        resolve_address(arguments.scheduler)
        client = Client(arguments.scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot use the scheduler at {arguments.scheduler}: {error}") from None
    with client:
        options["executor"] = client
        yield options


def _load(file: str) -> Circuit:
    if file != "-":
        return sopsim.load(Path(file))
    if sys.stdin is None:
        raise InputError("standard input is closed")
    from sopsim.frontends.text_files import SavedFile

    return sopsim.load(SavedFile(sys.stdin.buffer.read(), "<stdin>", Path.cwd()))


def _bits(text: str) -> str | int:
    if text != "0" and not text.lower().startswith(("0x", "0b")):
        return text
    try:
        return int(text, 0)
    except ValueError:
        raise InputError(f"{text!r} is not a hexadecimal or binary integer") from None


def _observable(text: str, width: int) -> str | dict[str, float]:
    """A sum of weighted Pauli labels, or else one label, where + and - can be projectors."""
    label = text.replace(" ", "")
    signed = label if label.startswith(("+", "-")) else f"+{label}"
    terms = _WEIGHTED_LABEL.findall(signed)
    if _WEIGHTED_LABEL.sub("", signed) or ("*" not in label and len(label) == width):
        return label
    weights: dict[str, float] = {}
    for sign, number, letters in terms:
        weights[letters] = weights.get(letters, 0) + float(sign + (number or "1"))
    return weights


def _amplitude(arguments: argparse.Namespace, options: Options) -> _Answer:
    circuit, bits = _load(arguments.file), _bits(arguments.bits)
    initial = None if arguments.initial is None else _bits(arguments.initial)
    query = sopsim.exact_amplitude if arguments.exact else sopsim.amplitude
    result = query(circuit, bits, initial=initial, **options)
    value = complex(result)
    # Adding 0.0 turns -0.0 into 0.0.
    real, imag = value.real + 0.0, value.imag + 0.0
    if arguments.exact:
        return _Answer(str(result), {"real": real, "imag": imag, "exact": str(result)})
    return _Answer(f"{real}{imag:+}j", {"real": real, "imag": imag})


def _plan(arguments: argparse.Namespace, options: Options) -> _Answer:
    circuit, bits = _load(arguments.file), _bits(arguments.bits)
    plan = sopsim.plan(circuit, bits, **options)
    if not arguments.steps:
        return _Answer(str(plan), plan.to_dict())
    from sopsim.calculus.derivation import amplitude_derivation
    from sopsim.circuits.unitary import unitary_gates
    from sopsim.queries.bits import read_bits
    from sopsim.runtime.run import Run

    with Run(options) as run:
        outputs = read_bits(circuit, bits).tolist()
        steps = str(amplitude_derivation(unitary_gates(circuit), outputs, run.check))
    return _Answer(f"{steps}\n\n{plan}", {**plan.to_dict(), "steps": steps.splitlines()})


def _sample(arguments: argparse.Namespace, options: Options) -> _Answer:
    counts = sopsim.sample(_load(arguments.file), arguments.shots, seed=arguments.seed, **options)
    ordered = dict(sorted(counts.items(), key=lambda item: (-item[1], item[0])))
    return _Answer("\n".join(f"{key}\t{count}" for key, count in ordered.items()), ordered)


def _probability(arguments: argparse.Namespace, options: Options) -> _Answer:
    value = sopsim.probability(_load(arguments.file), _bits(arguments.pattern), **options)
    return _Answer(str(value), {"probability": value})


def _expectation(arguments: argparse.Namespace, options: Options) -> _Answer:
    circuit, texts = _load(arguments.file), arguments.observables
    observables = [_observable(text, circuit.num_qubits) for text in texts]
    values = sopsim.expectations(circuit, observables, **options).tolist()
    return _Answer("\n".join(map(str, values)), dict(zip(texts, values, strict=True)))


def _equivalent(arguments: argparse.Namespace, options: Options) -> _Answer:
    if arguments.file == arguments.other == "-":
        raise InputError("only one of the two circuits can come from standard input")
    verdict = sopsim.equivalent(
        _load(arguments.file),
        _load(arguments.other),
        up_to_phase=not arguments.exact_phase,
        ancillas=arguments.ancillas,
        **options,
    )
    return _Answer(str(verdict), verdict.to_dict(), 0 if verdict else _NOT_EQUAL)
