"""Which tool's OpenQASM a file is written in, and its text in the reference parser's grammar."""

import re
from enum import Enum, auto

from sopsim.frontends.qasm.source import Source
from sopsim.frontends.qasm.typed_values import POW_FUNCTION


class Dialect(Enum):
    VERSION_2 = auto()
    # Version 2 as pytket and PennyLane extend it: assignments, other conditions and `gphase`.
    EXTENDED_2 = auto()
    VERSION_3 = auto()
    # Version 3 with the `U` of its first drafts, which has no phase.
    BRAKET = auto()


_STARTS = r"(?:^|[;{}])\s*"
_ONLY_IN_VERSION_3 = re.compile(
    _STARTS + r"(?:qubit|bit|input|const|for|while|let|gphase)\b|=\s*measure\b|[@$]"
)
_LIKELY_VERSION_3 = re.compile(
    _STARTS + r"(?:u?int|float|angle|bool|complex|array|duration|stretch|output|def|extern|defcal"
    r"|defcalgrammar|cal|switch|box|#?pragma)\b|(?![\0-\x7f])\w"
)
_OTHER_CONDITION = re.compile(r"if\s*\(\s*\w+\s*[\[<>!]")
_ASSIGNMENT = re.compile(r"=(?<![=!<>]=)(?!=)")
_BRAKET_GATE = re.compile(
    r"^(?:c?cnot|c?phaseshift|si|ti|vi|xx|yy|zz|xy|prx|gpi2?|ms)[ (]|^#pragma braket ", re.MULTILINE
)
_BRAKET_START = re.compile(r"\s*(?:input float \w+;\n)*bit\[\d+\] b;\n(?:qubit\[\d+\] q;\n|.*\$)")
_BRAKET_END = re.compile(r"\nb\[\d+\] = measure (?:q\[\d+\]|\$\d+);\s*\Z")


def dialect_of(source: Source) -> Dialect:
    text, libraries = source.text, source.libraries
    if (source.declared_version or _likely_version(source)) == 2:
        is_extended = (
            any(name.startswith("hqslib1") for name in libraries)
            or ("gphase" in text and not re.search(r"\b(?:gate|.reg)\s+gphase\b", text))
            or _OTHER_CONDITION.search(text)
            or _ASSIGNMENT.search(text)
        )
        return Dialect.EXTENDED_2 if is_extended else Dialect.VERSION_2
    if libraries or re.search(r"\bgate\s", text):
        return Dialect.VERSION_3
    has_layout = _BRAKET_START.match(text) and _BRAKET_END.search(text[-100:])
    return Dialect.BRAKET if has_layout or _BRAKET_GATE.search(text) else Dialect.VERSION_3


def _likely_version(source: Source) -> int:
    if "stdgates.inc" in source.libraries or _ONLY_IN_VERSION_3.search(source.text):
        return 3
    return 3 if not source.libraries and _LIKELY_VERSION_3.search(source.text) else 2


# Words that version 3 reserves, and that version 2 lets a file use as names.
_NEW_KEYWORD = re.compile(
    r"\b(?:angle|array|bit|bool|box|break|cal|case|complex|const|continue|ctrl|def|default|defcal"
    r"|delay|duration|else|end|false|float|for|im|in|input|int|inv|let|mutable|negctrl|nop|output"
    r"|pow|pragma|qubit|readonly|return|stretch|switch|true|uint|void|while)\b"
)
_WITH_REAL_ARITHMETIC = re.compile(r"(?:(?<=[;{}])|\A)[^;{}/^]*+[/^][^;{}]*+")
_OPAQUE = re.compile(r"\bopaque\s+(\w+)[^;{}]*;")
_SET_OF_BITS = re.compile(r"(\blet\s+\w+\s*=\s*)\{([^{};]*)\}")
_JOINED = re.compile(r"((?:(?<=[;{}])|\A)(?!\s*let\b)[^;{}=]*+=)([^;{}=]*\+\+[^;{}=]*);")
# The grammar has `++` only in an alias, so elsewhere it becomes a call of this.
JOIN_FUNCTION = "join_"
_POW = re.compile(r"\bpow(?=\s*\()")
_PARENTHESIS = re.compile(r"[()]")
_AT = re.compile(r"\s*@")


def in_reference_grammar(text: str, dialect: Dialect) -> tuple[str, set[str]]:
    """The text, with every line in its place, and the names of the opaque gates that it had."""
    if dialect is not Dialect.EXTENDED_2:
        # Qiskit joins single bits with braces.
        text = _SET_OF_BITS.sub(lambda alias: alias[1] + alias[2].replace(",", " ++"), text)
        if "++" in text:
            text = _JOINED.sub(lambda m: f"{m[1]}{JOIN_FUNCTION}({m[2].replace('++', ',')});", text)
        return _POW.sub(_modifier_or_function, text), set()
    text = _WITH_REAL_ARITHMETIC.sub(_on_reals, _NEW_KEYWORD.sub(r"\g<0>_", text))
    return _OPAQUE.sub(blanked, text), set(_OPAQUE.findall(text))


def blanked(match: re.Match[str]) -> str:
    return "\n" * match[0].count("\n")


def _on_reals(statement: re.Match[str]) -> str:
    """In the angles of version 2, division does not round and `^` is a power."""
    text = statement[0]
    return text if _ASSIGNMENT.search(text) else text.replace("^", "**").replace("/", "*1.0/")


def _modifier_or_function(name: re.Match[str]) -> str:
    depth = 0
    for parenthesis in _PARENTHESIS.finditer(name.string, name.end()):
        depth += 1 if parenthesis[0] == "(" else -1
        if not depth:
            return name[0] if _AT.match(name.string, parenthesis.end()) else POW_FUNCTION
    return name[0]
