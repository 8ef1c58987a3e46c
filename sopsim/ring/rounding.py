"""Round a sum of roots of unity to floats, however much of it cancels."""

from functools import lru_cache

_FIRST_PRECISION = 128
_GUARD_BITS = 64
_ACCURATE_BITS = 60
_UNDERFLOW_EXPONENT = -1080
_OVERFLOW_EXPONENT = 1025
# A bound, in units of the last place, on the error of one fixed-point cosine.
_COSINE_ERROR = 8


def to_complex(coefficients: dict[int, int], level: int, exponent: int) -> complex:
    """2^exponent · Σ c·e^{iπj/2^level} over the items (j, c), each part good to an ulp."""
    if level == 0:
        return complex(_scaled(coefficients.get(0, 0), exponent))
    # Both parts are sums of cos(πj/2^level) for j below a quarter turn. Those cosines are
    # linearly independent, so a part is zero only when its coefficients all are.
    quarter = 1 << (level - 1)
    real: dict[int, int] = {}
    imaginary: dict[int, int] = {}
    for j, c in coefficients.items():
        if j != quarter:
            folded = min(j, 2 * quarter - j)
            real[folded] = real.get(folded, 0) + (c if j < quarter else -c)
        if j:
            folded = abs(quarter - j)
            imaginary[folded] = imaginary.get(folded, 0) + c
    return complex(_cosine_sum(real, level, exponent), _cosine_sum(imaginary, level, exponent))


def _cosine_sum(coefficients: dict[int, int], level: int, exponent: int) -> float:
    error = _COSINE_ERROR * sum(map(abs, coefficients.values()))
    precision = _FIRST_PRECISION
    while error:
        total = sum(c * _cosine(j, level, precision) for j, c in coefficients.items() if c)
        if abs(total) >> _ACCURATE_BITS > error:
            return _scaled(total, exponent - precision)
        if (abs(total) + error).bit_length() + exponent - precision < _UNDERFLOW_EXPONENT:
            break
        precision *= 2
    return 0.0


def _scaled(integer: int, exponent: int) -> float:
    magnitude = integer.bit_length() + exponent
    if magnitude < _UNDERFLOW_EXPONENT:
        return 0.0
    if magnitude > _OVERFLOW_EXPONENT:
        raise OverflowError("this exact number is too large for a float")
    return float(integer << exponent) if exponent >= 0 else integer / (1 << -exponent)


def _cosine(index: int, level: int, precision: int) -> int:
    """cos(π·index/2^level) · 2^precision."""
    # Splitting the angle lets a dense sum of n terms share about 2√n series.
    low = index & ((1 << (level // 2)) - 1)
    cos_high, sin_high = _root(index - low, level, precision)
    cos_low, sin_low = _root(low, level, precision)
    return (cos_high * cos_low - sin_high * sin_low) >> precision


@lru_cache(maxsize=4096)
def _root(index: int, level: int, precision: int) -> tuple[int, int]:
    """The cosine and sine of π·index/2^level, at most π/2, times 2^precision."""
    # These functions take their precision as an argument, so they are safe on any thread.
    from mpmath.libmp import from_man_exp, mpf_cos_sin_pi, to_fixed

    cosine, sine = mpf_cos_sin_pi(from_man_exp(index, -level), precision + _GUARD_BITS)
    return int(to_fixed(cosine, precision)), int(to_fixed(sine, precision))
