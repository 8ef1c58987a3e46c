"""Reading OpenQASM 2 and 3 files as people save them, through Qiskit's parsers."""

from pathlib import Path
from typing import Any

from sopsim.circuits.circuit import Circuit
from sopsim.errors import SopsimError
from sopsim.frontends.qasm.source import Source


def read_qasm(data: bytes, name: str, folder: Path, noise: Any = None) -> Circuit:
    """Read a program. Errors call it `name`, and its includes are looked for in `folder`."""
    from sopsim.frontends.qiskit import read_qiskit

    source = Source.read(data, name, folder)
    if source.version() == 2:
        from sopsim.frontends.qasm.version2 import parse
    else:
        from sopsim.frontends.qasm.version3 import parse
    circuit = parse(source)
    try:
        return read_qiskit(circuit, noise=noise)
    except SopsimError as error:
        raise source.located(error, None) from None
