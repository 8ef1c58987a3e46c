"""The one way in which this package compiles a function."""

import gc
import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NoReturn, TypeVar, cast

import numba
from numba.core import event

from sopsim.errors import UnsupportedError
from sopsim.kernels.extensions.linking import link_on_call
from sopsim.runtime.progress import person_is_watching

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels never allocate, so they do without reference counts, which would dominate small calls.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^from (sopsim[\w.]*) import (\([^)]*|.*)", re.MULTILINE)


@cache
def _read_module(module: str) -> tuple[bytes, set[str]]:
    """Its source, which is empty for a package, and the names that it imports from sopsim."""
    try:
        source = _ROOT.joinpath(*module.split(".")).with_suffix(".py").read_bytes()
    except OSError:
        return b"", set()
    imported = set()
    for home, names in _IMPORT.findall(source):
        imported.add(home.decode())
        if _ROOT.joinpath(*home.decode().split(".")).is_dir():
            imported.update((home + b"." + name).decode() for name in re.findall(rb"\w+", names))
    return source, imported


@cache
def source_digest(module: str) -> str:
    """Changes with a module and all that it imports; numba watches only a function's own file."""
    reached, pending = {module}, [module]
    while pending:
        found = _read_module(pending.pop())[1] - reached
        reached |= found
        pending += found
    digest = hashlib.sha256(str(vars(numba.config)["BOUNDSCHECK"]).encode())
    for name in sorted(reached):
        digest.update(_read_module(name)[0])
    return digest.hexdigest()[:12]


def _refuse_without_compiler(*_: object, **__: object) -> NoReturn:
    raise UnsupportedError(
        "NUMBA_DISABLE_JIT is set, but sopsim's kernels use processor instructions and cannot "
        "run uncompiled; unset it for this process"
    )


def kernel(function: Function, *, nogil: bool = True) -> Function:
    """An entry point: compiled on its first call, and cached on disk where that is possible."""
    if vars(numba.config)["DISABLE_JIT"]:
        return cast(Function, _refuse_without_compiler)
    # numba names its cache files after this.
    function.__qualname__ += f"_{source_digest(function.__module__)}"
    options: dict[str, Any] = {**_OPTIONS, "nogil": nogil}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No folder is writable.
        return cast(Function, numba.njit(**options)(function))


def kernel_holding_gil(function: Function) -> Function:
    """For one that reads memory which another Python thread could free."""
    return kernel(function, nogil=False)


def helper(function: Function) -> Function:
    """For kernels to call. It is optimised only as part of them, which shortens the first wait."""
    link_on_call(function, {**_OPTIONS, "no_cpython_wrapper": True})
    return function


def inlined_helper(function: Function) -> Function:
    """For one that is called in an inner loop with large groups of arrays, which a call copies."""
    link_on_call(function, {**_OPTIONS, "no_cpython_wrapper": True, "forceinline": True})
    return function


class _Watcher(event.Listener):
    """Sees every compilation start and end, under numba's lock.

    It says once why the first call waits, if asked to or if a person is watching. It also pauses
    the cycle collector, which would otherwise take a fifth of that wait.
    """

    asked = announced = was_collecting = False
    depth = 0

    def on_start(self, compilation: Any) -> None:
        if not self._is_ours(compilation):
            return
        self.depth += 1
        if self.depth == 1:
            self.was_collecting = gc.isenabled()
            gc.disable()
        if not self.announced and (self.asked or person_is_watching()):
            notice = "sopsim: compiling kernels for this machine; later runs load them from a cache"
            print(notice, file=sys.stderr, flush=True)
        self.announced = True

    def on_end(self, compilation: Any) -> None:
        if self._is_ours(compilation):
            self.depth -= 1
            if self.depth == 0 and self.was_collecting:
                gc.enable()

    @staticmethod
    def _is_ours(compilation: Any) -> bool:
        return (compilation.data["dispatcher"].py_func.__module__ or "").startswith("sopsim.")


_watcher = _Watcher()
event.register("numba:compile", _watcher)


def announce_compilation() -> None:
    """Explain a wait for the compiler on standard error, even if that is not a terminal."""
    _watcher.asked = True
