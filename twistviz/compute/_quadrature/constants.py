"""Sizes that the kernels and their callers agree on. Energies are in units of kT."""

LANES = 8  # q points in one vector
BLOCK = 22 * LANES  # room to stage one energy with up to nine components

# Energy is cut into bins, and each bin holds moments of the weights about its centre.
BIN = 0.5
MOMENTS = 16
NARROW_BINS = 4  # in one bin; each holds LANES moments
# Energies closer than this are differenced analytically; farther ones by dividing by their gap.
CLUSTER = 0.2
WIDEST_CLUSTER = 0.5
# Beyond this distance from εf the Fermi function is 0 or 1 to rounding error.
WINDOW = 36
# Beyond this many bins from εf, it is a sum of LANES exponentials.
NEAR_BINS = 9

# Quadrature rules come with RULE_STEP, 2·RULE_STEP, ... MOST_NODES nodes.
RULE_STEP = 4
MOST_NODES = 128
# And with a precision up to PRECISIONS; each step is e^PRECISION_STEP times as accurate.
PRECISIONS = 6
PRECISION_STEP = 6.0

# For the first and the third divided difference of the Fermi function: its largest size, and its
# largest mean times the range of energy that is averaged over.
DIFFERENCE_SIZES = ((0.25, 1.5), (0.021, 0.05))
