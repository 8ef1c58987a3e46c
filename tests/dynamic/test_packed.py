from collections import Counter

import numpy as np
import pytest

from sopsim.dynamic import packed
from sopsim.runtime.run import Run


@pytest.mark.parametrize("width", [1, 8, 9, 16, 17, 70])
@pytest.mark.parametrize("count", [1, 64, 65, 1500])
def test_packed_shots_read_as_their_bits(width, count, monkeypatch):
    monkeypatch.setattr(packed, "_CHUNK_BYTES", 1)
    rng = np.random.default_rng([width, count])
    words = rng.integers(0, 2**64, (5, -(-count // 64)), np.uint64)
    rows, live, flips = rng.integers(0, 5, width), rng.random(width) < 0.8, rng.random(width) < 0.5
    expected = [
        tuple(
            (int(words[row, shot // 64]) >> shot % 64 & int(is_live)) ^ int(flip)
            for row, is_live, flip in zip(rows, live, flips, strict=True)
        )
        for shot in range(count)
    ]
    shots = packed.Shots(count, words, rows, live, flips)
    assert list(map(tuple, shots.unpacked().tolist())) == expected

    distinct, counts = shots.tally(Run())
    keys = np.unpackbits(distinct, axis=1, count=width, bitorder="little").tolist()
    assert dict(zip(map(tuple, keys), counts, strict=True)) == Counter(expected)
