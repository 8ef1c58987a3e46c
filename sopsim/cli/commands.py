"""What each command asks of the library, and how it shows the answer."""

from __future__ import annotations

import argparse
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import sopsim
from sopsim.errors import InputError
from sopsim.runtime.options import Options

if TYPE_CHECKING:
    from sopsim.circuits.circuit import Circuit
    from sopsim.frontends.text_files import SavedFile

_NOT_EQUAL = 1

NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_WEIGHTED_LABEL = re.compile(rf"([+-])(?:({NUMBER})\*)?([IXYZ]+)")


class Answer(NamedTuple):
    text: str
    data: Any
    status: int = 0


def load_file(arguments: argparse.Namespace) -> Circuit:
    return _load(_saved(arguments.file), dict(arguments.input), arguments.timeout)


def _load_both(arguments: argparse.Namespace) -> list[Circuit]:
    """An input that only one of the two files declares is given only to that one."""
    from sopsim.frontends.qasm.source import Source

    files = [_saved(arguments.file), _saved(arguments.other)]
    inputs: list[dict[str, str]] = [{}, {}]
    sources = [Source.read(*file) for file in files] if arguments.input else []
    for name, value in arguments.input:
        for side in [i for i, source in enumerate(sources) if source.declares_input(name)] or [0]:
            inputs[side][name] = value
    return [_load(*pair, arguments.timeout) for pair in zip(files, inputs, strict=True)]


def _saved(file: str) -> SavedFile:
    from sopsim.frontends.text_files import SavedFile, read_bytes

    if file != "-":
        return SavedFile(read_bytes(Path(file)), str(Path(file)), Path(file).parent)
    if sys.stdin is None:
        raise InputError("standard input is closed")
    return SavedFile(sys.stdin.buffer.read(), "<stdin>", Path.cwd())


def _load(file: SavedFile, inputs: dict[str, str], timeout: float | None) -> Circuit:
    from sopsim.frontends.load import read_circuit
    from sopsim.runtime.run import Run

    with Run(Options(timeout=timeout)) as run:
        return read_circuit(file, run, inputs=inputs)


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


def amplitude(arguments: argparse.Namespace, options: Options) -> Answer:
    circuit, bits = load_file(arguments), _bits(arguments.bits)
    initial = None if arguments.initial is None else _bits(arguments.initial)
    query = sopsim.exact_amplitude if arguments.exact else sopsim.amplitude
    result = query(circuit, bits, initial=initial, **options)
    value = complex(result)
    # Adding 0.0 turns -0.0 into 0.0.
    real, imag = value.real + 0.0, value.imag + 0.0
    if arguments.exact:
        return Answer(str(result), {"real": real, "imag": imag, "exact": str(result)})
    return Answer(f"{real}{imag:+}j", {"real": real, "imag": imag})


def plan(arguments: argparse.Namespace, options: Options) -> Answer:
    circuit, observable = load_file(arguments), arguments.observable
    bits, pattern = (
        None if text is None else _bits(text) for text in (arguments.bits, arguments.pattern)
    )
    observable = None if observable is None else _observable(observable, circuit.num_qubits)
    found = sopsim.plan(
        circuit, bits, shots=arguments.shots, pattern=pattern, observable=observable, **options
    )
    if not arguments.steps:
        return Answer(str(found), found.to_dict())
    from sopsim.calculus.derivation import amplitude_derivation
    from sopsim.circuits.unitary import unitary_gates
    from sopsim.queries.bits import read_bits
    from sopsim.runtime.run import Run

    with Run(options) as run:
        outputs = read_bits(circuit, bits or 0).tolist()
        steps = str(amplitude_derivation(unitary_gates(circuit), outputs, run.check))
    return Answer(f"{steps}\n\n{found}", {**found.to_dict(), "steps": steps.splitlines()})


def sample(arguments: argparse.Namespace, options: Options) -> Answer:
    counts = sopsim.sample(load_file(arguments), arguments.shots, seed=arguments.seed, **options)
    ordered = dict(sorted(counts.items(), key=lambda item: (-item[1], item[0])))
    return Answer("\n".join(f"{key}\t{count}" for key, count in ordered.items()), ordered)


def probability(arguments: argparse.Namespace, options: Options) -> Answer:
    value = sopsim.probability(load_file(arguments), _bits(arguments.pattern), **options)
    return Answer(str(value), {"probability": value})


def expectation(arguments: argparse.Namespace, options: Options) -> Answer:
    circuit, texts = load_file(arguments), arguments.observables
    observables = [_observable(text, circuit.num_qubits) for text in texts]
    values = sopsim.expectations(circuit, observables, **options).tolist()
    return Answer("\n".join(map(str, values)), dict(zip(texts, values, strict=True)))


def equivalent(arguments: argparse.Namespace, options: Options) -> Answer:
    if arguments.file == arguments.other == "-":
        raise InputError("only one of the two circuits can come from standard input")
    first, second = _load_both(arguments)
    verdict = sopsim.equivalent(
        first,
        second,
        up_to_phase=not arguments.exact_phase,
        ancillas=arguments.ancillas,
        **options,
    )
    return Answer(str(verdict), verdict.to_dict(), 0 if verdict else _NOT_EQUAL)
