"""The matrix of a `Term`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sopsim import costs
from sopsim.bit_arrays import basis_states
from sopsim.contraction.exact import exact_value
from sopsim.contraction.prepared import term_values
from sopsim.errors import InexactError
from sopsim.reduction.build import reduce_term
from sopsim.reduction.convert import pack_term
from sopsim.runtime.run import Run
from sopsim.terms.term import Term

_BYTES_PER_ENTRY = 128


def term_matrix(term: Term, exact: bool, run: Run) -> NDArray[Any]:
    """Indexed [outputs, inputs], with wire 0 as the most significant bit."""
    if exact and not term.is_exact:
        raise InexactError("this term has an angle or a scalar that is a float, so it is not exact")
    width = term.num_outputs + term.num_inputs
    run.require_memory(_BYTES_PER_ENTRY * 2.0 ** min(width, 1000), f"a matrix of 2^{width} entries")
    packed, states = reduce_term(pack_term(term), run), basis_states(width)
    entries: NDArray[Any]
    if exact:
        run.require_seconds(costs.EXACT_MATRIX_ENTRY * len(states))
        entries = np.empty(len(states), object)
        for index, state in enumerate(states):
            entries[index] = exact_value(reduce_term(packed, run, state), run) * int(term.scalar)
    else:
        entries = term_values(packed, states, run).to_complex() * term.scalar
    return entries.reshape(1 << term.num_outputs, 1 << term.num_inputs)
