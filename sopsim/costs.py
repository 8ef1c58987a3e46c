"""The cost model: every constant by which a method is priced, in seconds.

Read a constant as `costs.NAME` at the moment of pricing, so that `benchmarks.calibrate` can vary
it. A price is a sum of counts times constants.
"""

# Choosing

MODEL_THREADS = 2  # what the constants were measured on
SEARCH_STAKES = (0.05, 1.0)  # all methods search as if this much were at stake, in turn
THREADED_JOB = 0.01  # a shorter job gains nothing from threads


def on_threads(seconds: float, threads: int) -> float:
    """A modelled time, on another number of threads."""
    return seconds * MODEL_THREADS / threads if seconds > THREADED_JOB else seconds


# Reducing a term


# Searching for a tree


# Joining tables


# Prepared sums, evaluated for a batch


# Observables


# Sampling from a term

SAMPLED_VARIABLE_PAIR = 3e-10  # to build a deep circuit's term and split it into parts
ROUTE_LOOK, ROUTE_LOOK_ROW = 2e-3, 1e-5  # to price a route for a part
STEPWISE_LOOK = 0.02
ROUTE_START = 4e-4
SHOT_WORD = 2e-9  # one operation on a bit of 64 shots
# Along a chain: for a call, and for each multiplication or entry within it.
CHAIN_JOIN, CHAIN_JOIN_PRODUCT = 3e-6, 1e-9
CHAIN_FACTOR, CHAIN_FACTOR_PRODUCT = 4e-5, 4e-10
CHAIN_SHOT_BATCH, CHAIN_SHOT_ENTRY, CHAIN_SHOT_PRODUCT = 3e-5, 6e-9, 6e-11
# From marginals: to set up a join, and for a word of shots, down both its sides and up.
MARGINAL_SETUP, MARGINAL_JOIN, MARGINAL_PRODUCT = 2e-6, 6e-7, 6e-8


# The forward pass on one table


# The forward pass for shots


# Noise


# Equivalence
