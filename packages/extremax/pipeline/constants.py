"""Constants that decide results, with their reasons.

Those of the cuts, the checks and the pilot.
"""

# A run is judged in so many blocks, each long enough for its median to ignore an event.
CUT_BLOCKS = 20
# A run has left if so many last blocks are foreign. One or two may be a long event.
LASTING_BLOCKS = 3
SHORTEST_BLOCK = 10  # In steps. The median of fewer says nothing, and no run is cut.
# A block is foreign this far outside the range that holds most blocks of most runs.
FOREIGN_WIDTHS = 3
STILL = 1e-3  # A block with this share of the usual motion is at rest.
# A last norm of so many times the usual one is a blow-up that has not yet overflowed.
RUNAWAY = 1e3
FEWEST_SPIKES = 4  # Three equal intervals are unlikely in chaos.
LONG_TRAIN = 8  # The spikes that show locking in a system that is not known to lock.
DENSER_TRAIN = 3  # Its rate over the usual one. In an oscillator, even spacing means nothing.
LOCKED_TOLERANCE = 0.03  # The last intervals of a locked run agree this closely.
APPROACH_TOLERANCE = 0.25  # Those that lead up to them may still be converging.

GRADIENT_TOLERANCE = 0.05  # Finite differences in float32 miss a true gradient by less than this.

ROUNDING = 32  # Another processor differs by so many roundings, over a solver's inner steps.

UNWRAPPED_SHARE = 0.25  # Of the squared change is left of an angle. Of white noise, a half is.
REPEATS = 0.03  # Of its range. A periodic quantity matches itself so well at some whole lag.
SLOWING = 0.25  # An entry whose change falls below this share of its first is coming to rest.

# In the training runs. With none left of so many, a twentyfold fall is not luck.
WANTED_EVENTS = 100
WORTH_REPEATING = 3  # Training runs are made again if they should be so many times as long.
PILOT_SWINGS = 4000  # Bursts may come once in a thousand swings.
PILOT_EVENTS = 20  # Only several bursts show that they stand apart.
# In steps. The budgets depend on sizes alone, and never on the machine's speed.
LONGEST_RUN = 100_000
TOTAL_STEPS = 1_000_000  # Of all training runs: seconds for a small system.
TOTAL_VALUES = 2e8  # Steps times entries, which bounds the time of a large one.
SHORTEST_RUN = 2000  # Even a large system gets a pilot of two blocks.
UNCERTAIN_RUNS = 32  # Each draws its parameters once, and fewer would miss their corners.
SHORTEST_LEAD = 4  # A law needs a few steps to act in.
LEADS_A_RUN = 40  # So that the settling time is a small part of a trial.
ORDINARY_LEADS = 200  # Of a run that need show only the normal dynamics, and side effects.
TWIN_NUDGE = 1e-4  # Of the way to another run: small, and well above float32's rounding.
TWIN_NEAR = 1e-3  # In deviations. Growth is timed from here, once the nudge has aligned.
TWIN_FAR = 1e-1  # And up to here, before it saturates.

MOST_SNAPSHOTS = 100_000  # More add cost and no accuracy, since the samples are thinned anyway.
SPARE_MODES = 8  # The most that an open rank, or a policy, can use.
LOCAL_RANK = 3  # Localized features are paid for at every point, so their rank is not searched.

WHOLE_STATE = 64  # A policy sees every entry of a state up to this size, which is its own width.

# The budget of a simulator outside JAX: one state at a time, and at most in batches.
OUTSIDE_STEPS = 300_000, 3_000_000
CHECKED_STEPS, CHECKED_STEPS_A_RUN = 4000, 60  # Of the preflight and the fingerprints, at most.
SPARE_SHARE = 0.01  # For calls that fail or are checked.
PILOT_SHARE = 0.08
GRADIENT_SHARES = 0.14, 0.55  # The second is for differences along many directions.
# The rest, in training runs: those and their burn-in, the test runs, and seven trials.
TRAININGS = 5.4
SHORTEST_BUDGETED = 256  # The steps of a training run, under which the pilot sees nothing.

DIRECTIONS = 16, 256  # Along which a large state is nudged, at least and at most.
DIFFERENCED_STATES = 200  # More directions are worth more than more states than these.
