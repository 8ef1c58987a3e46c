"""The gates that a file may use without defining them. Its own definition always wins.

Besides those of the gate table, these are other names for them, and definitions in terms of them.
"""

import re

from sopsim.frontends.qasm.dialects import Dialect

# What OpenQASM's libraries call some of the table's gates.
STANDARD_NAMES = {"phase": "p", "cphase": "cp", "c3x": "mcx", "c3sqrtx": "c3sx", "rc3x": "rcccx"}
_OTHER_NAMES = {
    **STANDARD_NAMES,
    **{"CX": "cx", "U": "u", "gphase": "global_phase"},
    # Amazon Braket
    **{"i": "id", "si": "sdg", "ti": "tdg", "v": "sx", "vi": "sxdg", "cv": "csx", "prx": "r"},
    **{"cnot": "cx", "ccnot": "ccx", "phaseshift": "p", "cphaseshift": "cp"},
    **{"xx": "rxx", "yy": "ryy", "zz": "rzz"},
    # hqslib1.inc
    **{"Rz": "rz", "U1q": "r", "RZZ": "rzz"},
}
_DEFINITIONS = {
    "c4x": "a, b, c, d, e { ctrl(4) @ x a, b, c, d, e; }",
    "u0": "(t) a {}",
    # Amazon Braket
    "cphaseshift00": "(t) a, b { negctrl(2) @ gphase(t) a, b; }",
    "cphaseshift01": "(t) a, b { negctrl @ p(t) a, b; }",
    "cphaseshift10": "(t) a, b { negctrl @ p(t) b, a; }",
    "pswap": "(t) a, b { swap a, b; cx a, b; p(t) b; cx a, b; }",
    "xy": "(t) a, b { xx_plus_yy(-t, 0) a, b; }",
    "gpi": "(t) a { p(-t) a; x a; p(t) a; }",
    "gpi2": "(t) a { r(pi / 2, t) a; }",
    "ms": "(f, g, t) a, b { p(-f) a; p(-g) b; rxx(t) a, b; p(f) a; p(g) b; }",
    # hqslib1.inc
    "ZZ": "a, b { rzz(pi / 2) a, b; }",
    "Rxxyyzz": "(f, g, h) a, b { rxx(f) a, b; ryy(g) a, b; rzz(h) a, b; }",
}
# Where the specification's global phase is not Qiskit's.
_VERSION_3 = {
    "U": "(t, f, l) a { u(t, f, l) a; gphase(t / 2); }",
    "u2": "(f, l) a { u2(f, l) a; gphase(-(f + l) / 2); }",
    "u3": "(t, f, l) a { u3(t, f, l) a; gphase(-(f + l) / 2); }",
}
# Qiskit's name for a delay in version 2, with a number if there are several; and hqslib1's.
IDLE = re.compile(r"delay(?:_\d*)?|sleep")
# hqslib1's hints to its scheduler, by their number of qubits.
_HINT = re.compile(r"(?:order|group)([2-9]|1\d|20)")


def table_name(name: str) -> str:
    return _OTHER_NAMES.get(name, name)


def definition_of(name: str, dialect: Dialect) -> str | None:
    """What follows the name in a definition. Its body means the gates of the table."""
    if dialect is Dialect.VERSION_3 and name in _VERSION_3:
        return _VERSION_3[name]
    if dialect is Dialect.EXTENDED_2:
        if IDLE.fullmatch(name):
            return _DEFINITIONS["u0"]
        if hint := _HINT.fullmatch(name):
            return ", ".join(f"q{i}" for i in range(int(hint[1]))) + " {}"
    return _DEFINITIONS.get(name)
