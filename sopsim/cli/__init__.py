"""The `sopsim` command. Heavy modules are imported only once the arguments are known to be good."""

import argparse
import json
import os
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from sopsim.cli.arguments import command_parser
from sopsim.cli.commands import Answer
from sopsim.cli.warm_up import compile_kernels
from sopsim.errors import InputError, SopsimError
from sopsim.runtime.options import Options

_ERROR = 2
_INTERRUPTED = 130

_CONNECT_SECONDS = 10


def main(argv: Sequence[str] | None = None) -> int:
    try:
        arguments = command_parser().parse_args(argv)
        from sopsim.kernels.jit import announce_compilation

        announce_compilation()
        if arguments.answer is compile_kernels:
            answer: Answer = compile_kernels()
        else:
            with _options(arguments) as options:
                answer = arguments.answer(arguments, options)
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


@contextmanager
def _options(arguments: argparse.Namespace) -> Iterator[Options]:
    options = Options(
        memory_limit=arguments.memory_limit,
        work_limit=arguments.work_limit,
        timeout=arguments.timeout,
        threads=arguments.threads,
        progress=arguments.progress,
        method=arguments.method,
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
