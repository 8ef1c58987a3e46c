"""The command's arguments."""

import argparse
import re
from collections.abc import Callable
from typing import Any, NoReturn

import sopsim
from sopsim.cli import commands
from sopsim.cli.detect import FORMATS, detect
from sopsim.cli.warm_up import compile_kernels
from sopsim.errors import InputError
from sopsim.runtime.options import Options

_FILE_HELP = "an OpenQASM or Stim file, or - for standard input"
_BITS_HELP = "a bit string with qubit 0 rightmost, an integer as 0x... or 0b..., or 0 for all zeros"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def command_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="sopsim", description="Exact quantum circuit simulation.")
    parser.add_argument("--version", action="version", version=f"sopsim {sopsim.__version__}")
    choices = parser.add_subparsers(metavar="COMMAND", required=True)

    def add(
        name: str, answer: Callable[[argparse.Namespace, Options], commands.Answer], summary: str
    ) -> argparse.ArgumentParser:
        command = choices.add_parser(name, help=summary, description=f"Print {summary}.")
        command.set_defaults(answer=answer)
        command.add_argument("file", metavar="FILE", help=_FILE_HELP)
        return command

    command = add("amplitude", commands.amplitude, "the amplitude of one basis state")
    command.add_argument("bits", metavar="BITS", help=_BITS_HELP)
    command.add_argument("--exact", action="store_true", help="as an algebraic number")
    command.add_argument("--initial", metavar="BITS", help="start from this basis state")

    command = add("plan", commands.plan, "what a query would cost, without running it")
    command.add_argument("bits", metavar="BITS", nargs="?", help=_BITS_HELP)
    query = command.add_mutually_exclusive_group()
    query.add_argument("--steps", action="store_true", help="show each rewrite as well")
    query.add_argument("--shots", type=float, metavar="N", help="price this many samples instead")
    query.add_argument("--pattern", help="price this probability instead")
    query.add_argument("--observable", help="price this expectation value instead")

    command = add("sample", commands.sample, "counts of measurement outcomes")
    _add_shots(command)

    command = add("probability", commands.probability, "the probability of an outcome")
    command.add_argument("pattern", metavar="PATTERN", help="as BITS, with * for any value")

    command = add("expectation", commands.expectation, "the expectation value of each observable")
    command.add_argument(
        "observables",
        metavar="OBSERVABLE",
        nargs="+",
        help="a Pauli label with qubit 0 rightmost, or a sum such as '0.5*ZZ - XI'",
    )

    command = add(
        "equivalent", commands.equivalent, "whether two circuits are equal (exit 0) or not (1)"
    )
    command.add_argument("other", metavar="OTHER", help="the file to compare it with")
    command.add_argument("--exact-phase", action="store_true", help="compare global phases too")
    command.add_argument(
        "--ancillas", type=_qubits, default=(), metavar="I,J,...", help="qubits that start at 0"
    )

    command = add("detect", detect, "the detection events of a Stim file, shot by shot")
    _add_detect_options(command)

    for command in choices.choices.values():
        _add_shared_options(command)

    summary = "compile every kernel now, so that no later query waits for the compiler"
    command = choices.add_parser("warm-up", help=summary, description=f"{summary.capitalize()}.")
    command.set_defaults(answer=compile_kernels)
    command.add_argument("--json", action="store_true", help="print the time taken as JSON")
    return parser


def _add_shots(command: argparse.ArgumentParser) -> None:
    command.add_argument("--shots", type=float, default=1024, metavar="N", help="default: 1024")
    command.add_argument("--seed", type=int, metavar="S", help="make the shots reproducible")


def _add_detect_options(command: argparse.ArgumentParser) -> None:
    def add(name: str, *aliases: str, **settings: Any) -> None:
        """Stim's command spells its options with underscores."""
        spellings = dict.fromkeys([f"--{name}", f"--{name.replace('-', '_')}", *aliases])
        command.add_argument(*spellings, **settings)

    _add_shots(command)
    add("out", metavar="FILE", help="default: standard output")
    add("out-format", "--format", choices=FORMATS, default="01", help="default: 01")
    add("append-observables", action="store_true", help="put them after each shot's detectors")
    add("obs-out", metavar="FILE", help="write the observables to this file")
    add("obs-out-format", choices=FORMATS, default="01", help="default: 01")
    add("raw", action="store_true", help="give parities, not flips against the noiseless values")


def _add_shared_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("options of every query").add_argument
    add("--json", action="store_true", help="print the result as JSON")
    add(
        "--input",
        type=_input,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="the value of an OpenQASM 3 input, such as theta=pi/4; may be repeated",
    )
    add("--memory-limit", type=_size, metavar="SIZE", help="such as 500M or 2G")
    add("--work-limit", type=float, metavar="SECONDS", help="refuse a job estimated to take longer")
    add("--timeout", type=float, metavar="SECONDS", help="stop after this long")
    add("--threads", type=int, metavar="N", help="default: one for each core")
    add("--method", metavar="NAME", help="use this method, whatever its price")
    add("--scheduler", metavar="ADDRESS", help="run slices on this Dask cluster")
    add("--progress", action=argparse.BooleanOptionalAction, help="default: on a terminal")


def _input(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not (name.strip() and value.strip()):
        raise argparse.ArgumentTypeError(f"{text!r} is not a setting such as theta=0.5")
    return name.strip(), value


def _size(text: str) -> float:
    match = re.fullmatch(rf"({commands.NUMBER}) ?(?:([KMGT])I?)?B?", text.upper())
    if match is None:
        raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 500M or 2G")
    return float(match[1]) * 1024 ** " KMGT".index(match[2] or " ")


def _qubits(text: str) -> tuple[int, ...]:
    try:
        return tuple(int(index) for index in text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list such as 3,4,7") from None
