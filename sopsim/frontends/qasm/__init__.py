"""Reading OpenQASM 2 and 3 files as people save them and as other tools write them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sopsim.circuits.circuit import Circuit
from sopsim.errors import InputError, SopsimError
from sopsim.frontends.qasm.dialects import Dialect, dialect_of
from sopsim.frontends.qasm.source import Source
from sopsim.runtime.run import Run


def read_qasm(
    data: bytes,
    name: str,
    folder: Path,
    run: Run | None = None,
    noise: Any = None,
    *,
    inputs: Mapping[str, Any] | None = None,
    keep_parameters: bool = False,
) -> Circuit:
    """Read a program. Errors call it `name`, and its includes are looked for in `folder`."""
    source = Source.read(data, name, folder)
    dialect = dialect_of(source)
    if dialect is not Dialect.VERSION_2:
        from sopsim.frontends.qasm.version3 import ProgramReader

        reader = ProgramReader(source, dialect, run or Run(), noise, inputs or {}, keep_parameters)
        return reader.read()
    from sopsim.frontends.qasm.version2 import parse
    from sopsim.frontends.qiskit import read_qiskit

    if inputs:
        raise InputError(f"{name}: the program has no input named {next(iter(inputs))}")
    circuit = parse(source)
    try:
        return read_qiskit(circuit, run, noise)
    except SopsimError as error:
        raise source.located(error, None) from None
