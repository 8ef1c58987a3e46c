"""From the bytes of a file to plain program text that remembers where each line came from."""

from __future__ import annotations

import os
import re
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from sopsim.errors import (
    CancelledError,
    InputError,
    LimitError,
    SopsimError,
    TimeLimitError,
    UnsupportedError,
)
from sopsim.frontends.text_files import decode, read_bytes
from sopsim.limits import MAX_FILE_BYTES, MAX_INCLUDES, MAX_NESTING, check_limit

# Libraries whose gates are always there, so including them changes nothing.
_STANDARD_INCLUDES = ("qelib1.inc", "stdgates.inc", "hqslib1.inc", "hqslib1_dev.inc")

_COMMENT_OR_STRING = re.compile(r"""//[^\n]*|/\*.*?(?:\*/|\Z)|"[^"\n]*"|'[^'\n]*'""", re.DOTALL)
_INCLUDE = re.compile(r"""\binclude\s*(["'])([^"'\n]*)\1\s*;""")
_VERSION = re.compile(r"\s*OPENQASM\s+(\d{1,9})(?:\.\d+)?\s*;")
_BRACKETS = re.compile(r"[(\[{]|[)\]}]")


def _without_comments(text: str, name: str) -> str:
    def blank(match: re.Match[str]) -> str:
        found = match[0]
        if found.startswith("/*") and not found[2:].endswith("*/"):
            line = text.count("\n", 0, match.start()) + 1
            raise InputError(f"{name}, line {line}: this comment is never closed")
        return " " + "\n" * found.count("\n") if found[0] == "/" else found

    return _COMMENT_OR_STRING.sub(blank, text)


@dataclass
class Source:
    """A program with its includes in place, and without comments or version lines."""

    name: str
    text: str = ""
    declared_version: int | None = None
    libraries: set[str] = field(default_factory=set)
    _pieces: list[str] = field(default_factory=list)
    _size: int = 0
    # From which line of `text` on each piece runs, with the file and line it starts at.
    _origins: list[tuple[int, str, int]] = field(default_factory=list)
    _next_line: int = 1

    @classmethod
    def read(cls, data: bytes, name: str, folder: Path) -> Source:
        source = cls(name)
        source._add_file(data, name, folder, ())
        source.text = "".join(source._pieces)
        if source.declared_version is None and not source.text.strip():
            raise InputError(f"{name}, line 1: the file holds no OpenQASM program")
        source._check_brackets()
        return source

    def declares_input(self, name: str) -> bool:
        return bool(re.search(rf"\binput\b[^;]*\b{re.escape(name)}\s*;", self.text))

    def _line_at(self, offset: int) -> int:
        return self.text.count("\n", 0, offset) + 1

    def located(self, error: SopsimError, line: int | None) -> SopsimError:
        """The error again, with the file, and the line of it that is line `line` of `text`."""
        if isinstance(error, CancelledError | TimeLimitError):
            return error
        kind = next((k for k in (LimitError, UnsupportedError) if isinstance(error, k)), InputError)
        if line is None:
            return kind(f"{self.name}: {error}")
        line = max(1, min(line, self._line_at(len(self.text.rstrip()))))
        index = bisect_right(self._origins, line, key=lambda origin: origin[0]) - 1
        first, name, own_first = self._origins[index]
        return kind(f"{name}, line {own_first + line - first}: {error}")

    @contextmanager
    def at(self, offset: int) -> Iterator[None]:
        """Give any error raised inside the place of this offset in `text`."""
        try:
            yield
        except SopsimError as error:
            raise self.located(error, self._line_at(offset)) from None

    def _add_file(self, data: bytes, name: str, folder: Path, parents: tuple[str, ...]) -> None:
        text = _without_comments(decode(data, name), name)
        start, line = 0, 1
        if header := _VERSION.match(text):
            start, line = header.end(), header[0].count("\n") + 1
            if int(header[1]) not in (2, 3):
                raise InputError(f"{name}, line {line}: only OpenQASM 2 and 3 can be read")
            self.declared_version = self.declared_version or int(header[1])
        for include in _INCLUDE.finditer(text, start):
            self._add_piece(text[start : include.start()], name, line)
            line += text.count("\n", start, include.end())
            start = include.end()
            if (wanted := include[2].lower()) in _STANDARD_INCLUDES:
                self.libraries.add(wanted)
                continue
            path = _find(folder, include[2])
            where = f"{name}, line {line}"
            if path is None:
                raise InputError(f"{where}: cannot find {include[2]!r} in {folder}")
            if os.path.realpath(path) in parents:
                raise InputError(f"{where}: {include[2]!r} includes itself")
            check_limit(f"levels of includes in {self.name}", len(parents) + 1, MAX_NESTING)
            check_limit(f"includes in {self.name}", len(self._pieces) // 2, MAX_INCLUDES)
            chain = (*parents, os.path.realpath(path))
            self._add_file(read_bytes(path), str(path), path.parent, chain)
        self._add_piece(text[start:], name, line)

    def _add_piece(self, text: str, name: str, line: int) -> None:
        self._origins.append((self._next_line, name, line))
        self._pieces.append(text + "\n")
        self._next_line += text.count("\n") + 1
        self._size += len(text)
        check_limit(f"bytes in {self.name} and its includes", self._size, MAX_FILE_BYTES)

    def _check_brackets(self) -> None:
        """The parsers recurse on brackets, and must not run out of stack."""
        # Innermost pairs are nearly all there is, and dropping them first is much faster.
        outer = re.sub(r"\([^()\[\]{}\n]*\)|\[[^()\[\]{}\n]*\]", "", self.text)
        depth = 0
        for bracket in _BRACKETS.finditer(outer):
            depth = depth + 1 if bracket[0] in "([{" else max(depth - 1, 0)
            if depth > MAX_NESTING:
                error = LimitError(f"brackets nest deeper than the limit of {MAX_NESTING} levels")
                raise self.located(error, outer.count("\n", 0, bracket.start()) + 1)


def _find(folder: Path, wanted: str) -> Path | None:
    """An included file, even if its name was written on a system that ignores case."""
    path = folder / wanted.replace("\\", "/")
    try:
        if path.is_file():
            return path
        alike = [
            other for other in path.parent.iterdir() if other.name.lower() == path.name.lower()
        ]
    except OSError:
        return None
    return alike[0] if len(alike) == 1 and alike[0].is_file() else None
