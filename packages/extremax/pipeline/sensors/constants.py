"""Constants that decide results, with their reasons.

Those of the estimator's records, and of the search.
"""

WINDOW_LEADS = 16  # A window holds an estimator's memory, the build-up of an event, and the event.
# What matters comes before an event, and least squares would favour the event.
WEIGHT_IN_AN_EVENT = 0.1

NUDGE = 0.3  # In deviations of z: about an estimator's error, to see what a law responds to.

MOST_LAWS = 3  # Each costs a placement and an estimator.
MOST_GAINS = 3  # From the best on the whole state upwards.
