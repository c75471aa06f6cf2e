"""Constants that decide results, with their reasons.

Those that build the laws, and choose among them.
"""

REMOVED = 0.02  # Of the free time above the threshold. It leaves room for fresh runs to do worse.
TWENTYFOLD = 0.05  # What fresh runs must show, and wrong models too if they are to count as borne.
MOSTLY_REMOVED = 0.1  # A tenfold fall is still worth more than one with side effects.
HALVED = 0.5  # A law that leaves more than this is not recommended.
TOO_MUCH_EFFORT = 1.0  # A forcing as large as the free rate of change replaces the dynamics.
FRAGILE = 10.0  # The cost of failing from within events: more than any harmless law's disturbance.
LONGER_EVENT = 3  # Times the longest free one. No ordinary event of a controlled run lasts that.
HANDFUL = 5  # Fewer free events than this may all be absent from other runs by chance.
ENOUGH_TO_JUDGE = 10  # If none is left of so many, the odds against luck are a thousand to one.

FORCING_EFFORT = 0.05  # Of the free rate of change: the most for a harmless law, by default.

MODEL_ERROR = 0.03  # What a law should bear if nothing is stated. Few constants are known better.
SMALL_ERROR = 0.2  # The share of that which tells apart the laws that cannot bear it.
ERROR_SIZES = (1 / 30, 1 / 10, 1 / 3, 2 / 3, 1, 2, 10 / 3)  # As shares of that, for the report.
DELAYS = (1, 2, 4, 8)  # In steps.
SETTLINGS_A_RUN = 8  # Wrong models get short runs, but no shorter than so many settling times.
# The cost of each tenfold too many events on wrong models, beside a disturbance of at most 3.
ERROR_COST, DELAY_COST = 3.0, 0.5

OVERSHOOT = 0.25  # Of the free peak's height above the threshold, which more runs would also pass.
LOCKED = 5  # A run is locked at so many times the free share of time above the threshold.

# Gains, around the one that crosses the usual range in a lead.
PUSHES = tuple(0.5 * 4.0**power for power in range(-4, 4))
# In units of 1/lead. A slower one cannot act before the event.
DAMPING_RATES = (0.3, 1.0, 3.0, 10.0, 30.0, 100.0)
INPUT_GAINS = (1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1.0)  # Shares of the way to a bound.
RIDGE = 1e-3  # For a regression on terms of unit size.
SUPPORT_VECTORS = 1200  # A law pays for each at every step, and a few more change little.
LIKE_NEIGHBOURS = 0.9  # Points whose z correlate this well share one forecast.

POLICY_WIDTH = 64  # Of both hidden layers.
# Windows seldom hold the birth of an event, so training undervalues the gain.
POLICY_GAINS = (1.0, 1.5, 2.5)
SHORTEST_WINDOW = 12  # In steps, so that an action shows its effect.
# Of the solver in a window, over all updates: about as long as the other stages.
TRAINING_STEPS = 120_000

WINDOWS = 48  # In an update: 32 that carry on, and 16 from before events.
FEWEST_WINDOWS = 12  # For a large state. Clipping needs a batch to compare with.
CLIPPED = 0.85  # The quantile at which the windows' heavy-tailed gradients are clipped.
LEARNING_RATE = 1e-2  # Adam's, for a network whose inputs and outputs are of unit size.
SLOWER = 4.0  # That rate falls by this after a training that overshot.
UNIT_EFFORT = 0.1  # That of outputs of unit size: twice the usual limit.

INPUT_WEIGHT = 3.0  # The same for an input, whose root mean square may be half of its reach.
EFFORT_WEIGHT = 100.0  # The first that is tried: an effort of 10% then costs as a peak does.
WEIGHT_FACTOR = 6.0  # From one to the next. The useful ones span three decades among systems.
MOST_POLICIES = 4  # Each costs a training. A large state gets half as many.
LEAST_SIZE = 0.01  # Of the largest. No direction of the state is magnified more for the policy.
NORMAL_SPREAD, NORMAL_SHIFT = 0.8, 0.5  # Training is charged beyond these, well within the limits.
NORMAL_WEIGHT = 10.0  # So that to halve the spread costs as a peak does.
FORGETTING = 0.1  # Of the windows' running moments, in an update.

AMPLE_TRIALS = 30  # A whole search takes about so many. With fewer, laws are found on a surrogate.
SHORTLIST, SHORTLIST_GAINS = 3, 3  # Of those, so many go on to the system, from their best gain up.
FORCED_WINDOWS, FORCED_STEPS = 150, 32  # The surrogate is fitted to these, and as many free ones.
KICKS = 0.01, 0.3  # The least and the largest at the start of a window, in deviations.
LIKE_RATE = 4  # A surrogate's time above the threshold must be within this factor of the true one.
