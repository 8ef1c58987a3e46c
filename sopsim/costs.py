"""The cost model: every constant by which a method is priced, in seconds.

Read a constant as `costs.NAME` at the moment of pricing, so that `benchmarks.calibrate` can vary
it. A price is a sum of counts times constants.
"""

# Choosing

MODEL_THREADS = 2  # what the constants were measured on
SEARCH_STAKES = (0.05, 1.0)  # all methods search as if this much were at stake, in turn
BOUNDED_STAKE, BOUNDED_SHARE = 2e-3, 0.15  # for the rivals of a method that bounds planning
THREADED_JOB = 0.01  # a shorter job gains nothing from threads
REMOTE_JOB = 0.05  # a shorter job that is in one piece is not sent to an executor


def on_threads(seconds: float, threads: int) -> float:
    """A modelled time, on another number of threads."""
    return seconds * MODEL_THREADS / threads if seconds > THREADED_JOB else seconds


# Reducing a term

REDUCTION = 5e-4  # one call, with a first look at its result
REDUCED_GATE = 2e-7
REDUCED_GATE_WIRE = 1e-9  # more for each gate, for each wire of the circuit
LIVE_VARIABLE_PAIR = 3e-10  # where many variables stay, in building and pricing their term
NONLINEAR_PASS = 0.05
NONLINEAR_ROW = 5e-4
LONGEST_NONLINEAR_PASS = 10.0  # keeps those rules off the largest terms
BRANCH = 4e-4  # making one branch, and a first look at it
BRANCH_ROW = 1e-6
BRANCH_WORD = 1.25e-7  # more for each word of each row
LONGEST_PROBE = 1.0  # of one path down the branches


# Searching for a tree

FIRST_TREES = 1e-3  # a network and its first trees, and running a small one
TREE_PRICING = 1e-4
TREE_PRICING_LEAF = 2e-7
ROTATION = 1.8e-7  # trying one
ROTATION_WORD = 1.2e-8  # more for each word of a basis vector
ROTATION_SQUARE_RANK = 1e-9  # more for each pair of basis vectors
GREEDY_TREE = 4e-4
PAIR_SCORE = 6e-8  # trying one greedy merge; this and the next two double with each 12 words
PAIR_SCORE_RANK = 1e-8
PAIR_SCORE_SQUARE_RANK = 1e-9
SEGMENT_LEAF = 4e-6  # cutting the wires into segments
LEAST_JOIN = 3.5e-8  # no search makes a join cheaper
THREADED_SEARCH = 3e-3  # a shorter annealing run is not worth a thread
SEARCH_CALL = 0.05  # the longest call of a search kernel
LONGEST_SEARCH = 120.0
HOPELESS_SEARCH = 2.0  # for a job that is far past the work limit
SLICING_FOR_SPEED = 0.12  # the least saving that is worth a look
LONGEST_SLICE_SEARCH = 0.2  # for each sliced parity


# Joining tables

TREE = 1.5e-4  # scheduling and starting one tree
FIRST_TOUCH = 8e-9  # the system supplying memory, for each entry of the widest table
FRESH_TOUCH = 1.2e-8  # more, past the size at which the system keeps no such memory at hand
DIRECT_JOIN = 2.5e-8  # a join that is done term by term
DIRECT_TERM = 1.2e-9
TILED_LAYOUT = 9.4e-4  # laying out a tiled join, once for all repeats
TILED_JOIN = 6e-5
TILED_ENTRY = 1.2e-9  # of its three tables: the next two in their usual mix
MOVED_ENTRY = 5e-10
TRANSFORMED_ENTRY = 1.3e-9
TILED_PRODUCT = 5.5e-11  # one multiplication in a matrix product
OPEN_TABLE = 4e-4  # reading out an open table
OPEN_TABLE_ENTRY = 4e-9
EXACT_MATRIX_ENTRY = 1e-3  # reducing and summing one entry of a term's exact matrix
LONGEST_DIRECT_CALL = 0.1  # a longer run of direct joins is cut, so that it can be stopped
REMOTE_SLICE = 4.0  # a longer tree is sliced for an executor


# Compiled branching

COVER = 5e-5  # one try at choosing the parities to fix
COVER_PAIR = 1e-10  # comparing a word of two rows, for each parity
CLIFFORD_PLAN = 3e-4  # writing the term over them
CLIFFORD_SUMS = 1.5e-4  # starting the sums
CLIFFORD_STEP = 3e-8  # a factor or a variable, in 2,048 branches
CLIFFORD_VECTOR = 1.4e-9  # an operation on a vector of 2,048 bits
CLIFFORD_ROW = 3e-7  # weighting the tallies for one value of the given variables
EXACT_CLIFFORD_ROW = 1e-5
CLIFFORD_TASK = 2e-4  # the least that is worth a thread
CLIFFORD_CALL = 0.02  # the longest call of the kernel


# Prepared sums, evaluated for a batch

PREPARED_CALL = 4e-5  # starting one tree that is laid out already
BATCH_CALL = 0.02  # the longest call of a kernel on a batch
THREAD_TASK = 2e-3  # the least that is worth handing to a thread
LONGEST_THREAD_ITEM = 0.05  # a longer item spreads its own joins over the threads
# In lanes: to lay out a tree, and then for each vector of items.
LANES = 3e-4
LANE_JOIN, LANE_PAIR, LANE_LEAF = 6e-9, 1.1e-9, 1.2e-8
FREE_ITEM, FREE_LEAF = 4e-5, 4e-8  # the coefficients of an item that is not in a lane
PLANNED_AND_RUN = 1.3  # a ratio: the time to plan a sum and run it, to the time to run it
REPLANNING = 0.1  # a compiled query keeps its first plan until its calls have cost this much
REPLANNED_SHAPE = 0.02  # more for each shape of light cone


# Observables

CONE, CONE_GATE = 5e-5, 3e-9  # finding and describing one product's light cone
CONE_SHAPE = 2e-3  # reducing and planning one shape of cone
# Ratios: a look at the cones, or at one term for all products, waits until a rival costs this many.
CONE_LOOKS, SWITCHED_LOOKS = 3.0, 20.0


# Sampling from a term

LIFTING, LIFTED_GATE = 3e-4, 3e-7  # undoing a compiler's lowering
ROUTE_LOOK, ROUTE_LOOK_ROW = 5e-4, 2e-6  # to price a route for a part
# Step by step: to plan a step, and to take it, beside its amplitudes.
STEP_PLANNING, STEP_PLANNING_ROW = 1.2e-3, 8e-6
STEP, STEP_SHOT, STEP_SHOT_WIRE = 5e-4, 3e-7, 2e-9
LONGEST_NEIGHBOUR_STAKE = 10.0
FRESH_PLAN = 0.05  # a cheaper step keeps to its neighbour's tree
ROUTE_START = 4e-4
TERM_TABLE_SHOT = 6e-8
SHOT_WORD = 2e-9  # one operation on a bit of 64 shots
# Along a chain: for a join or a link, and for each multiplication within it.
CHAIN_JOIN, CHAIN_JOIN_PRODUCT, CHAIN_FACTOR_PRODUCT = 3e-7, 2e-10, 4e-10
CHAIN_SHOT_LINK, CHAIN_SHOT_PRODUCT = 5e-9, 7e-11
LONGEST_CHAIN_JOIN = 0.3  # it cannot be interrupted


# The forward pass on one table

TABLE_SETUP = 2.5e-4  # to lower a short circuit and start on it
TABLE_GATE = 4e-8  # to lower one gate
TABLE_PRODUCT = 1.5e-6  # to lower one product of an observable
TABLE_CALL = 2e-5  # to evaluate a lowered circuit at all
TABLE_FACTOR = 8e-9  # to multiply one gate into its step's matrix
TABLE_STEP = 4e-8  # to start one step, whatever the table's size
TABLE_MATRIX_ENTRY = 1.0e-10  # a 2×2 matrix, for each entry
TABLE_DIAGONAL_ENTRY = 2e-11  # a diagonal step, with its share of its group's sweep
TABLE_DIRECTION_ENTRY = 6e-11  # a sweep for the products that flip the same wires
TABLE_PASS_ENTRY = 1.3e-9  # to bring a table that is not in cache through it once
TABLE_STEPS_PER_PASS = 40
TABLE_UNDO = 2.3  # a step backwards, with its derivatives, in steps forwards
TABLE_RESIDUES = 2.5  # a step on residues, likewise
TABLE_SHOT = 1e-7
TABLE_STRING = 5e-8  # to look up one amplitude
TABLE_SHARED_STAGE = 2e-4  # a shorter pass gains nothing from threads
TABLE_CLOSER_LOOK = (1e-3, 1e5)  # outside these prices, a factor of 2 changes no choice
TABLE_REMOTE_PIECE = 0.25  # of a batch, for an executor
TABLE_SHARE = 2e-3  # what a thread takes at a time of a long pass
TABLE_KERNEL_CALL = 0.02  # how long a kernel runs before it returns to Python


# The forward pass for shots

SHOT_COMPILE = 1.5e-3  # what compiling any circuit costs
PULLED_GATE = 6e-7  # taking the rows back through a gate
PULLED_SITE = 5e-6  # a channel's site, from being met to its faults' signatures
PULLED_STATEMENT = 5e-6
PULLED_ROW = 6e-6  # a rotation or a measurement, from being met to being a step
DOUBLING_MASK_BITS = 6000  # with masks this long, those three cost twice as much
ORDER_TRY = 3e-4  # setting up and pricing one order of the rows
ORDER_WORD = 1.5e-9  # one word's work in ordering the rows
GROUP_STEP = 2.5e-8  # a group of shots takes a step, besides its work on the table
GROUP_ENTRY = 2e-10  # one pass over an entry of a table that is in cache
GROUP_ENTRY_IN_MEMORY = 6e-10
SHOT_ROW = 1.8e-8  # a shot's row is made, sorted and read; times the root of its words
SHOT_EVENT = 1e-8  # a fault, a coin or a classical step changes a shot's row
SHOT_BATCH = 3e-4  # setting up a batch of shots, or a thread
LONGEST_REFERENCE = 10.0  # past this, any cheaper method finds the detectors' noiseless values
TURNED_SHOT = 1.5e-8  # from a row for each output to a row for each shot
TURNED_BIT = 3e-10
UNFOLDED_STATEMENT = 3e-5  # turning a dynamic circuit into static gates


# Control flow

INTERPRETER_START = 5e-4  # writing instructions, and setting up a stack
WRITTEN_INSTRUCTION = 1e-6
INTERPRETER_WORK = 1.3e-10  # one unit, which is a double of a table
INTERPRETED_END = 2e-7  # reading out a shot
RESTARTED_SITE = 6e-4  # a channel becomes gates on wires of its own, and a part of a term
LONGEST_TRIAL = 2.0  # of a shot, to see what it costs
LONGEST_AVERAGE = 20.0  # by following every outcome, with no estimate of how many there are
MIXTURE_FACTOR = 2e-5  # a small matrix on both sides of a density matrix
MIXTURE_ENTRY = 1e-8
RESTARTED_BRANCH = 2e-3  # besides its term and its draw


# Noise

DENSITY_LOOK = 2e-3  # to turn gates into a network of transfer matrices, and order it
DENSITY_GATE = 8e-6  # more for each gate
DENSITY_STEP = 4e-5  # to make one transfer matrix a tensor, or to carry a short list through it
CARRIED_PAULI = 6e-8  # through one transfer matrix
LISTED_PAULI, LISTED_LETTER = 1.2e-7, 3e-9  # to merge one into a list, and more for each wire
SUMMED_PAULI = 8e-9
LONGEST_PAULI_LIST = 30.0  # carrying lists backwards is planning, which no work limit covers
DENSITY_ORDER = 4e-5  # to try one more order, for each tensor
DENSITY_PAIR = 5e-6  # to start on one tensor, whatever its size
DENSITY_ENTRY = 2.5e-9  # to read or write one entry
DENSITY_PRODUCT = 6e-11  # one multiplication
PATTERN_LOOK = 0.02  # to set up the methods that draw faults first, and try a few shots
NOISELESS_PRODUCTS_LOOK = 0.2  # with no noise, product states are tried only on a long job
PATTERN_LOOK_SITE = 1e-5
DRAWN_FAULT = 2e-7
PATTERN = 1e-3  # to choose and start a sampler for one pattern of faults
PRODUCT_STATE_STEP = 4e-9  # one gate on one product state
LONGEST_PILOT = 0.5  # of trial shots


# Equivalence

QUICK_PROBE = 0.2  # a dearer one waits for the non-linear rules, and for the other sums' prices
WITNESS_SUM = 5.0  # the most for one sum, where the verdict does not depend on it
