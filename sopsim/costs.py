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


# The forward pass on one table


# The forward pass for shots


# Noise


# Equivalence
