"""Linear algebra over F2, on vectors held as Python integers."""

from collections.abc import Iterable

from sopsim.bit_arrays import set_bits


def combine(vectors: list[int], chosen: int) -> int:
    total = 0
    for i in set_bits(chosen):
        total ^= vectors[i]
    return total


class Echelon:
    """Gaussian elimination on the part of a vector that `mask` selects."""

    def __init__(self, mask: int, vectors: Iterable[int] = ()) -> None:
        self._mask = mask
        self.by_pivot: dict[int, int] = {}  # by the length of the selected part
        self.vanishing: list[int] = []
        self._extend(vectors)

    def _extend(self, vectors: Iterable[int]) -> None:
        mask, by_pivot = self._mask, self.by_pivot
        for d in vectors:
            while (length := (d & mask).bit_length()) in by_pivot:
                d ^= by_pivot[length]
            if length:
                by_pivot[length] = d
            else:
                self.vanishing.append(d)

    def reduce(self, d: int) -> int:
        while (other := self.by_pivot.get((d & self._mask).bit_length())) is not None:
            d ^= other
        return d

    def add(self, d: int) -> bool:
        """Whether d is independent. If not, what is left of it goes to `vanishing`."""
        rank = len(self.by_pivot)
        self._extend((d,))
        return len(self.by_pivot) > rank

    def ascending(self) -> list[int]:
        """The independent vectors, by their highest selected bit."""
        return [self.by_pivot[pivot] for pivot in sorted(self.by_pivot)]

    def reduced(self) -> dict[int, int]:
        """By pivot bit, the independent vectors with no pivot bit but their own."""
        done: dict[int, int] = {}
        pivots = 0
        for length in sorted(self.by_pivot):
            d = self.by_pivot[length]
            while shared := d & pivots:
                d ^= done[shared.bit_length() - 1]
            done[length - 1] = d
            pivots |= 1 << (length - 1)
        return done


def cleared(d: int, by_pivot: dict[int, int]) -> int:
    """d with no pivot bit left, given the result of `Echelon.reduced`."""
    for pivot, other in by_pivot.items():
        if (d >> pivot) & 1:
            d ^= other
    return d
