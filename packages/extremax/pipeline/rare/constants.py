"""Constants that decide results, with their reasons.

Those of splitting. A horizon is the time over which the state tells something of the quantity.
"""

MOST_STEPS = 2.5e7  # The default budget: about a minute for a small system.
MOST_VALUES = 1e9  # Steps times entries, which bounds the default for a large one.
PILOT_SHARE, SCORE_SHARE, PATH_SHARE = 0.1, 0.25, 0.02  # Of the budget, at most.

FORGOTTEN = 0.03  # The horizon ends where the state explains less of the quantity's variance.
PILOT_HORIZONS = 16  # The pilot lasts so many, and its first half is discarded.
ROUNDS_A_HORIZON = 100  # A run's chances then change by a small factor between two resamplings.
COORDINATES = 16  # Enough to follow a disturbance along its way, and few enough to fit.

REPEATS = 16  # Independent ensembles. Fewer would give wide intervals, and hide their skew.
FEWEST_REPEATS = 8
RUNS = 1024, 32  # In a repeat, at most and at least.
BLOCK_HORIZONS = 2  # The tail fills within one block, which is therefore discarded.
FEWEST_BLOCKS = 3  # The next two can then show a trend.
PRECISE = 1.4  # Sampling stops once the interval's ends are within this factor.

DEEPER = 10.0  # E-folds of probability that each fit reaches beyond the last, before any event.
USUAL_FITS = 6  # The share of the budget for scores suffices for so many.
MOST_FITS = 8  # So the rarest event within reach is one in about 1e30.
EVEN = 0.1  # The share of the runs that is spread by weight, and keeps the ordinary states diverse.

DIRECT_SHARE = 1 / 3  # Of the budget, for plain runs that check a deterministic system's nudges.
NUDGE = 0.05  # At each resampling, in the state's deviations. It keeps the mean and variance.
APART = 0.5  # Clones have parted once their quantities differ by so many deviations.
CHAOTIC_ROUNDS = 3  # Resamplings in that time. More would clone runs that have not yet parted.

ANALYSIS_SHARE, ROUGH = 0.25, 2.0  # Of the budget, and the precision, for each rate of an analysis.
WEIGHTED_RUNS = 256  # From each repeat at one time, to fit and to score a forecaster on.
TIMES = 16  # For the score. From one, it is off by half either way.
WEIGHTED_LEADS = 4  # Their length. One starts a window of the policy, and three are its length.
QUICK_REPEATS = 4  # For each law in a choice, which need only tell a tenfold fall from a fiftyfold.

ANCESTORS = 30  # Fewer effective ones behind the events, and the repeats' scatter means little.
WIDEST = 10.0  # The greatest ratio of an interval's ends that is of use.
SOUND = 3.0  # The same for a level whose rate is to bound that of a higher one.
CHANCE = 1e-3  # Two rates disagree if they would differ so by chance less often than this.
LOST = 0.05  # The weight that may blow up, as a share of that of the events.
