"""`sopsim detect`: detection events in Stim's formats, written a batch at a time."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any, BinaryIO

import sopsim
from sopsim.cli.commands import Answer, load_file
from sopsim.errors import InputError
from sopsim.runtime.options import Options

FORMATS = ("01", "b8")

_BATCH_BITS = 1 << 25


def detect(arguments: argparse.Namespace, options: Options) -> Answer:
    import numpy as np

    if arguments.json:
        raise InputError("detect writes Stim's formats and no JSON; see --out-format")
    if not (arguments.shots >= 0 and float(arguments.shots).is_integer()):
        raise InputError(f"shots must be a whole number, 0 or more, not {arguments.shots:g}")
    if arguments.seed is not None and arguments.seed < 0:
        raise InputError(f"seed must be an integer, 0 or more, not {arguments.seed}")
    circuit = load_file(arguments)
    with ExitStack() as files:
        out = files.enter_context(open(arguments.out, "wb")) if arguments.out else sys.stdout.buffer
        obs_out = arguments.obs_out and files.enter_context(open(arguments.obs_out, "wb"))
        for detectors, observables in _batches(circuit, arguments, options):
            if arguments.append_observables:
                detectors = np.concatenate((detectors, observables), axis=1)
            _write(out, detectors, arguments.out_format)
            if obs_out:
                _write(obs_out, observables, arguments.obs_out_format)
        out.flush()
    return Answer("", None)


def _batches(circuit: Any, arguments: argparse.Namespace, options: Options) -> Iterator[Any]:
    """All of them share one timeout, one bar and one stream of random numbers."""
    import numpy as np

    from sopsim.runtime.run import Run

    shots, rng = int(arguments.shots), np.random.default_rng(arguments.seed)
    size = max(_BATCH_BITS // (len(circuit.detectors) + len(circuit.observables) + 8), 1024)
    with Run(options, "sample") as run:
        sampler = sopsim.compile_sampler(circuit, **options)
        run.progress.expect(shots)
        for done in range(0, shots, size):
            run.check()
            count, left = min(size, shots - done), max(run.seconds_left, 1e-3)
            yield sampler.detect(count, seed=rng, raw=arguments.raw, timeout=left, progress=False)
            run.progress.advance(count)


def _write(file: BinaryIO, bits: Any, form: str) -> None:
    import numpy as np

    if form == "b8":
        file.write(np.packbits(bits, axis=1, bitorder="little").tobytes())
        return
    lines = np.full((len(bits), bits.shape[1] + 1), ord("\n"), np.uint8)
    lines[:, :-1] = bits.view(np.uint8) + ord("0")
    file.write(lines.tobytes())
