"""Constants that decide results, with their reasons.

Those of the rank, the forecasters and the probabilities.
"""

RANKS = (2, 3, 4, 6, 8)  # Those that are tried. More coordinates no longer show a mechanism.
NEARLY_BEST = 0.9  # A lower rank may give up a tenth of the precision, which is about its noise.
NEIGHBOURS = 15  # Enough to grade a risk, and few enough to stay within one event.

# The cosine between the halves that control needs, which is less than convergence.
ROUGHLY_FIXED = 0.5
CLEARLY_BETTER = 0.01  # In onset precision. A smaller lead of a baseline is a tie.

SAMPLES_FOR_ONE_FEATURE = 20_000  # Such a baseline gains nothing from more, and costs their square.

FOLDS = 3  # Of the cross-validation, each of which costs a fit.
FOLD_BLOCKS = 12  # Folds are made of long blocks, since neighbouring snapshots are alike.
PROBABILITY_SAMPLES = 4000  # So many that include every event do as well as far more that do not.

ENOUGH_PEAKS = 30  # To fit a tail. With fewer, its level is lowered.
LOWER_LEVELS = (0.99, 0.98, 0.95, 0.9, 0.8)  # The quantiles to which it may be lowered.

COMING_PARTS = 8  # Known future inputs are summed over at most so many parts of the lead.
# Shallow and slow, since scikit-learn's defaults overfit a few dozen events.
TREES = {"max_depth": 3, "learning_rate": 0.05, "early_stopping": False, "random_state": 0}
