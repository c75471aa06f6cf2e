"""Constants that decide results, with their reasons.

Those of the threshold, and of the split of a record.
"""

ENOUGH_EVENTS = 20  # With fewer, a rate is unsure by more than a fifth.
FEWEST_EVENTS = 5  # With fewer in the training data, no forecaster is fitted.

# The log span of the lower bursts over that of the peaks below. A power law gives 1.
BURSTS_APART = 1.5
BURST_ERRORS = 2.8  # Standard errors by which it must pass that, since every count is tried.
ORDINARY_SWINGS = 16  # The fewest peaks below that give their span. A handful can tie by chance.
FEWEST_BURSTS = 3  # One or two high peaks may be any tail.
LEAST_GAP = 0.1  # In the logarithm. The peaks of a cycle lie closer than this.
CLEARANCE = 0.25  # Of the way from the ordinary swings to the median burst.
RAREST = 0.998  # The highest quantile in a smooth tail that leaves events in affordable runs.
COMMONEST = 0.99  # Anything more common is not extreme.
LOWEST = 0.975  # How far the level may sink where the events are too few.
SMALLEST_ENSEMBLE = 4  # Fewer runs cannot show that a last excursion is unusual.
LASTING_SWINGS = 2  # A last excursion this long has settled, and is left out of the tail.

TELLING_LENGTH = 16  # Shorter stretches can be equal by chance.
TEST_SHARE = 0.25  # Of a record, at its end, as a forecast would meet it.
TEST_PIECES = 8  # Intervals come from the scatter of pieces, so there are several.
LEADS_A_PIECE = 20  # So that the pieces are nearly independent.
LONGEST_DEFAULT_HORIZON = 100  # A trend would otherwise make it the whole record.

USUAL_RANK = 2  # The fewest coordinates that can hold an oscillation.
MOST_MODES = 8  # Among which the rank of delay coordinates is chosen.
FEW_SERIES = 4  # Up to so many are unlikely to be a whole state, and may get delays.

SHORTEST_AXIS = 8  # A shorter axis is more likely channels than space.
# On a resolved grid neighbours move together; unrelated columns do not.
NEIGHBOUR_CORRELATION = 0.5
PADDING = 0.25  # Keeps the two ends of an axis apart in a Fourier layer.

EXACT_READOUT = 1e-3  # In deviations. A fit that never misses by more may stand for the quantity.
MOST_SERIES = 64  # A regression on the past of more would have too many weights.
REDUCED_SERIES = 12  # The POD coordinates that then stand for them.
