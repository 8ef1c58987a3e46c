"""The codes of a shot program's rows and steps, kept here so that the compile cache follows."""

# Kinds of row, and of the steps that carry them out. P is a row's Pauli.
ROTATE = 0  # exp(−πi·turns·P)
MEASURE = 1  # measures P; as a step, it halves the table
KRAUS = 2  # draws one of several operators, each a sum of products of the rows
PHASE = 3  # multiplies by a factor where every P is −1
DRAW = 4  # draws an outcome with chances that depend on the signs of the rows
ALL = 5  # has the outcome 1 if every row is negated
PART = 6  # only a row: one after the first of a KRAUS, PHASE, DRAW or ALL
UNUSED = 7  # only a row: nothing is done for it
GROW = 8  # only a step: doubles the table, with a qubit in |0⟩

# The fields of a step. It has the terms from FIRST_TERM to END_TERM, and a table of 2^WIDTH entries
# when it starts. Its outcomes have the signatures from FIRST_OUTCOME to END_OUTCOME. NUMBERS is
# where its chances or coefficients start, and CHECK which detectors are decided after it, or −1.
KIND, FIRST_TERM, END_TERM, WIDTH, FIRST_OUTCOME, END_OUTCOME, NUMBERS, CHECK = range(8)
STEP_FIELDS = 8

# The fields of a term, i^POWER · X^X_MASK · Z^Z_MASK on the table. SIGN is the bit of a shot that
# negates it, or −1.
X_MASK, Z_MASK, POWER, SIGN = range(4)
TERM_FIELDS = 4

# A sum of angles that is this close to a whole number of quarter turns differs only by rounding.
ANGLE_ROUNDING = 2.0**-48
