"""Write √2^power · Σ c·e^{iπ·angle} as text or LaTeX, from the pairs (angle, c)."""

from collections.abc import Callable, Sequence
from decimal import Decimal
from fractions import Fraction

Terms = Sequence[tuple[Fraction, int]]

# Powers of two beyond this exponent are written as powers, not in digits.
_LONGEST_POWER = 16


def text(terms: Terms, power: int) -> str:
    """The sum as one line of Unicode text."""
    terms, twos, has_root = _split_scale(terms, power)
    body = _signed_sum(terms, _text_root, "·", "√2")
    if not (twos or has_root):
        return body
    if len(terms) > 1:
        body = f"({body})"
    if abs(twos) > _LONGEST_POWER:
        scaled = _times(body, f"2^{twos}", "·")
        return scaled if not has_root else scaled + ("·√2" if power > 0 else "/√2")
    if power > 0:
        return _times(body, "√2", "" if body[-1].isdigit() else "·")
    if not has_root:
        return f"{body}/{1 << -twos}"
    return f"{body}/({1 << -twos}√2)" if twos else f"{body}/√2"


def latex(terms: Terms, power: int) -> str:
    """The sum as LaTeX, without math delimiters."""
    terms, twos, has_root = _split_scale(terms, power)
    body = _signed_sum(terms, _latex_root, r"\,", r"\sqrt{2}")
    scale = power_of_two(abs(twos), "2^{%d}") if twos else ""
    scale += r"\sqrt{2}" if has_root else ""
    if not scale:
        return body
    if power < 0:
        return rf"\frac{{{body}}}{{{scale}}}"
    return _times(rf"\left({body}\right)" if len(terms) > 1 else body, scale, r" \cdot ")


def digits(integer: int) -> str:
    """`str(integer)`, without Python's limit on the number of digits."""
    return str(Decimal(integer))


def power_of_two(exponent: int, template: str = "2^%d") -> str:
    """2^exponent in digits if that is short, and by `template` if not."""
    return str(1 << exponent) if exponent <= _LONGEST_POWER else template % exponent


def _split_scale(terms: Terms, power: int) -> tuple[Terms, int, bool]:
    """Split √2^power into 2^twos and a last √2; short positive powers join the terms."""
    twos = power // 2 if power > 0 else -(-power // 2)
    if 0 < twos <= _LONGEST_POWER:
        terms, twos = [(angle, c << twos) for angle, c in terms], 0
    return terms, twos, bool(power % 2)


def _times(left: str, right: str, dot: str) -> str:
    return left[:-1] + right if left in ("1", "-1") else left + dot + right


def _signed_sum(terms: Terms, write_root: Callable[[Fraction], str], dot: str, root2: str) -> str:
    coefficients = dict(terms)
    # e^{iπ/4} − e^{3iπ/4} is √2, and their sum is i√2.
    eighth, three_eighths = (coefficients.get(Fraction(n, 4), 0) for n in (1, 3))
    has_root2 = abs(eighth) == abs(three_eighths) != 0
    if has_root2:
        del coefficients[Fraction(3, 4)]
    pieces: list[str] = []
    for angle, c in coefficients.items():
        piece = digits(abs(c))
        if has_root2 and angle == Fraction(1, 4):
            piece = _times(piece, "i" * (eighth == three_eighths) + root2, "")
        elif angle == Fraction(1, 2):
            piece = _times(piece, "i", "")
        elif angle:
            piece = _times(piece, write_root(angle), dot)
        if pieces:
            pieces.append(" - " if c < 0 else " + ")
        elif c < 0:
            pieces.append("-")
        pieces.append(piece)
    return "".join(pieces) or "0"


def _text_root(angle: Fraction) -> str:
    denominator = power_of_two(angle.denominator.bit_length() - 1)
    return f"e^({_times(digits(angle.numerator), 'iπ', '')}/{denominator})"


def _latex_root(angle: Fraction) -> str:
    numerator = _times(digits(angle.numerator), r"i\pi", "")
    denominator = power_of_two(angle.denominator.bit_length() - 1, "2^{%d}")
    return f"e^{{{numerator}/{denominator}}}"
