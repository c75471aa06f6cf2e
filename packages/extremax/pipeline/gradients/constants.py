"""Constants that decide results, with their reasons. Those that choose and judge a surrogate."""

USELESS = 0.95  # A surrogate with this share of the better baseline's error gives no gradients.
DOUBTFUL = 0.5  # With more than this share, its modes are not trusted.
AGREEING_COSINE = 0.95  # Two trainings agree as the halves of a simulator's samples must.

FEWEST_WINDOWS = 100  # With fewer to train on, a surrogate would only memorize them.
LEAST_EXPLAINED = 0.5  # Of a quantity's variance. The gradient of a worse fit is of something else.
NORM_QUANTILE = 0.99  # Larger gradients are scaled down to it, so that a few cannot make the modes.

VALIDATION_SHARE = 0.1  # No surrogate fits its weights to this end of the training data.
NEGLIGIBLE_ERROR = 0.25  # Under this share of the noise, the data can show no better field.

FIELD_VALIDATION_SHARE = 0.15  # Nor does a field fit its own to this end.
WORTHWHILE_DELAYS = 0.7  # Delays for several series must cut the squared error to this share.

LONGEST_RESPONSE = 48  # Snapshots beyond the horizon, over which an input's effect is summed.
DRIVEN_ENERGY = 0.99  # Modes beyond this share of the energy are seldom fixed by a record.
CONFOUNDED = (
    0.95  # With more of an input told by the others, its effect cannot be told from theirs.
)
# A series looks like an input if all the others leave its squared error over this share of what
# its own past leaves; that is over so much of its variance; and it cuts the quantity's to this.
UNTOLD, LEAST_NEWS, TELLING = 0.9, 0.03, 0.9
MOST_TESTED = 20_000

# Standard errors by which the weights of a field that leaves only noise may be off. A wrong form
# can hide within the noise, and on such flows the error was up to five of them.
PLAUSIBLE_ERRORS = 5.0
FIRM_SHARES = 0.12  # With shares less sure than this, the wrong entry could come first.

NUDGE_ERROR = 0.05  # Slopes that change more with the nudge are those of noise, or of a jump.
