"""The codes of the primitive gates, kept here so that the compile cache follows them."""

H = 0  # one target
X = 1  # any number of controls, then the target
PHASE = 2  # multiplies by e^(2πi·angle) where all its literals hold; with none, a global phase
SWAP = 3  # two targets
PROJECT = 4  # keeps the part of the state where its one literal holds, without normalising
CANCELLED = 5  # does nothing; only kernels write it
