"""Keeping the pickles of earlier releases readable. They name each class by its module then."""

import importlib
import sys
from functools import partial
from types import ModuleType

# A module that is gone, and for each class in it that was pickled, its module and name now.
_MOVED: dict[str, dict[str, tuple[str, str]]] = {
    "sopsim.terms.derivation": {
        "Derivation": ("sopsim.calculus.derivation", "Derivation"),
        "Step": ("sopsim.calculus.derivation", "Step"),
    },
    "sopsim.frontends.cirq_records": {
        "_Resolve": ("sopsim.frontends.cirq.records", "_Resolve"),
    },
    "sopsim.frontends.qiskit_reader": {},
    "sopsim.frontends.qiskit_reader.expressions": {
        "_Function": ("sopsim.frontends.classical", "TreeFunction"),
    },
}


def _moved_class(old_module: str, name: str) -> object:
    if name not in _MOVED[old_module]:
        raise AttributeError(f"module {old_module!r} has no attribute {name!r}")
    module, new_name = _MOVED[old_module][name]
    return getattr(importlib.import_module(module), new_name)


def register_old_modules() -> None:
    """Stand in for each module that is gone. Nothing is imported until a pickle asks."""
    for name in _MOVED:
        stand_in = sys.modules.setdefault(name, ModuleType(name))
        vars(stand_in)["__getattr__"] = partial(_moved_class, name)
