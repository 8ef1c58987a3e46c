"""Fixed limits on input. docs/limits.md explains each one."""

from sopsim.errors import LimitError

MAX_QUBITS = 1_000_000
MAX_CLBITS = 10_000_000
MAX_GATES = 50_000_000
MAX_NESTING = 100
MAX_FILE_BYTES = 1 << 30
MAX_INCLUDES = 10_000
MAX_DEFINITIONS = 10_000
MAX_REPEATED_INSTRUCTIONS = 500_000
MAX_REPEATED_TARGETS = 10_000_000
MAX_OBSERVABLES = 1_000_000
MAX_SHOTS = 1_000_000_000
MAX_LOOP_ITERATIONS = 10_000
MAX_CASES = 4096
MAX_UNROLLED_PASSES = 1_000_000
MAX_MATRIX_QUBITS = 10
MAX_TABLE_QUBITS = 22
MAX_VARIABLES = 65_535
MAX_RING_TERMS = 1 << 20


def check_limit(what: str, count: int, limit: int) -> None:
    """Refuse `count` of `what` (a plural noun) if that is more than `limit`."""
    if count > limit:
        shown = f"{count:,}" if count < 10**15 else f"about 2^{count.bit_length() - 1}"
        raise LimitError(f"{shown} {what} is more than the limit of {limit:,}")
