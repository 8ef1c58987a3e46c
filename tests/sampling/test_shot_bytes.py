from collections import Counter

import numpy as np
import pytest

from sopsim.bit_arrays import pack
from sopsim.runtime.run import Run
from sopsim.sampling.shot_bytes import by_shot, tally


@pytest.mark.parametrize("width", [0, 1, 8, 9, 16, 17, 70, 9000])
@pytest.mark.parametrize("count", [1, 64, 65, 1100])
def test_packed_shots_read_as_their_bits(width, count):
    rng = np.random.default_rng([width, count])
    bits = rng.integers(0, 2, (width, 5), np.uint8)[:, rng.integers(0, 5, count)]
    expected = np.packbits(bits.T, axis=1, bitorder="little")
    chunks = list(by_shot(pack(bits), count))
    np.testing.assert_array_equal(np.concatenate(chunks), expected)

    distinct, counts = tally(chunks, expected.shape[1], Run())
    assert dict(zip(map(bytes, distinct), counts, strict=True)) == Counter(map(bytes, expected))
