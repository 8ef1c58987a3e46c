"""A Stim program as a tree of instructions, from text or from a `stim.Circuit`."""

from __future__ import annotations

import math
import re
from typing import Any, NamedTuple

from sopsim.errors import InputError, LimitError
from sopsim.frontends.text_files import SavedFile, decode
from sopsim.limits import MAX_NESTING

# A tag may hold "#", so comments are cut only after it.
_LINE = re.compile(r"([A-Za-z]\w*)(?:\[([^\]]*)\])?(?:\(([^()#]*)\))?(?=[\s#{]|$)([^#{]*)(.*)")
_REPEAT_COUNT = re.compile(r"\d{1,19}", re.ASCII)
_SNIFFED_BYTES = 1 << 16
_COMBINER = re.compile(r"\s*\*\s*")


class Instruction(NamedTuple):
    """Each target is as written, and a product of Paulis is one target."""

    name: str
    tag: str
    arguments: tuple[float, ...]
    targets: list[str]
    where: str


class Repeat(NamedTuple):
    times: int
    body: Program
    where: str


Program = list[Instruction | Repeat]


def is_stim_file(file: object) -> bool:
    """By its suffix, or else by its first statement: in OpenQASM that would end in a semicolon."""
    if not isinstance(file, SavedFile):
        return False
    if file.name.lower().endswith((".stim", ".qasm")):
        return file.name.lower().endswith(".stim")
    statements = re.sub(r"#.*", "", decode(file.data[:_SNIFFED_BYTES], file.name)).strip()
    is_qasm = ";" in statements or statements.startswith("OPENQASM")
    return not is_qasm and _LINE.match(statements) is not None


def read_program(source: Any) -> Program:
    """From a `SavedFile` or a `stim.Circuit`."""
    if isinstance(source, SavedFile):
        return _parse(decode(source.data, source.name), source.name)
    return _from_object(source)


def _parse(text: str, name: str) -> Program:
    program: Program = []
    open_blocks: list[Repeat] = []
    for number, line in enumerate(text.split("\n"), 1):
        where = f"{name}, line {number}"
        while (line := line.lstrip()) and line[0] != "#":
            block = open_blocks[-1].body if open_blocks else program
            if line[0] == "}":
                if not open_blocks:
                    raise InputError(f"{where}: this }} closes no REPEAT")
                open_blocks.pop()
                line = line[1:]
                continue
            instruction, line = _instruction(line, where)
            if instruction.name == "REPEAT":
                block.append(repeat := _repeat(instruction, line, len(open_blocks)))
                open_blocks.append(repeat)
                line = line[1:]
            else:
                block.append(instruction)
    if open_blocks:
        raise InputError(f"{open_blocks[-1].where}: this REPEAT is never closed")
    return program


def _instruction(line: str, where: str) -> tuple[Instruction, str]:
    """The instruction that the line starts with, and what follows it."""
    if (match := _LINE.match(line)) is None:
        raise InputError(
            f"{where}: expected an instruction such as 'X_ERROR(0.1) 0 1', not {line[:40]!r}"
        )
    name, tag, arguments, targets, rest = match.groups()
    try:
        texts = [] if arguments is None else arguments.split(",")
        numbers = tuple(float(text.strip() or 0) for text in texts)
    except ValueError:
        numbers = (math.nan,)
    if not all(map(math.isfinite, numbers)):
        raise InputError(f"{where}: the arguments of {name} must be numbers, not ({arguments})")
    return Instruction(name.upper(), tag or "", numbers, _split(targets), where), rest


def _split(targets: str) -> list[str]:
    return (_COMBINER.sub("*", targets) if "*" in targets else targets).split()


def _repeat(header: Instruction, rest: str, depth: int) -> Repeat:
    count = " ".join(header.targets)
    if header.arguments or not (_REPEAT_COUNT.fullmatch(count) and int(count) and rest[:1] == "{"):
        raise InputError(f"{header.where}: REPEAT needs a count above 0 and then {{, on one line")
    _check_depth(depth, header.where)
    return Repeat(int(count), [], header.where)


def _check_depth(depth: int, where: str) -> None:
    if depth >= MAX_NESTING:
        raise LimitError(f"{where}: REPEAT nests deeper than the limit of {MAX_NESTING} levels")


def _from_object(circuit: Any, depth: int = 0) -> Program:
    """Stim's own text for a circuit rounds its numbers to six digits, so only targets use it."""
    program: Program = []
    for number, item in enumerate(circuit, 1):
        where = f"instruction {number}" + " of a REPEAT" * bool(depth)
        if item.name == "REPEAT":
            _check_depth(depth, where)
            body = _from_object(item.body_copy(), depth + 1)
            program.append(Repeat(item.repeat_count, body, where))
        else:
            written, _ = _instruction(str(item), where)
            program.append(written._replace(arguments=tuple(item.gate_args_copy())))
    return program
