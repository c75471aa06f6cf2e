"""The stages of a run. A key names files that users already have, so it never changes.

A label is only shown, and may be reworded at will.
"""

import hashlib
from dataclasses import dataclass

_LONGEST_PART = 120  # Bytes. A file's name may have 255.


@dataclass(frozen=True)
class Stage:
    """A key on disk and a label on screen. Each `{}` is filled by `of`."""

    key: str
    label: str

    def of(self, *parts: "str | float | Stage") -> "Stage":
        """This stage of a run, a law or a set of features."""
        keys = (p.key if isinstance(p, Stage) else _file_name(str(p)) for p in parts)
        labels = (p.label if isinstance(p, Stage) else p for p in parts)
        return Stage(self.key.format(*keys), self.label.format(*labels))


def _file_name(text: str) -> str:
    """A user's name for a quantity may not suit a file."""
    data = text.encode(errors="replace")
    if len(data) <= _LONGEST_PART and text.isprintable() and not {"/", "\\"} & set(text):
        return text
    return hashlib.sha256(data).hexdigest()[:16]


MOMENTS = {"forcing_squared": "push", "increment_squared": "move"}
"""The keys under which the pieces of a closed loop hold those sums."""

PROBES_NEAR_STARTS = Stage("probes near the starts", "fingerprint")
PROBES_ON_RUNS = Stage("probes on the runs", "fingerprint on the runs")
PROBES_OVER_STEPS = Stage("probes over many steps", "fingerprint of the slow terms")
QUANTITY = Stage("quantity", "fingerprint")
PREFLIGHT = Stage("preflight", "checking the system")

PILOT = Stage("pilot {}", "pilot runs")
BURN_IN = Stage("burn-in", "burn-in")
BURN_IN_OF = Stage("{} burn-in", "burn-in of the {}")
TRAINING = Stage("training", "training runs")
VALIDATION = Stage("validation", "validation runs")
TEST = Stage("test", "test runs")

TRAINING_EVENTS = Stage("events in the training runs", "counting the events")
THRESHOLD = Stage("threshold", "threshold")
GRADIENTS = Stage("gradients", "gradients")
NUDGE = Stage("nudge", "choosing the size of a nudge")
DIFFERENCES = Stage("differences", "gradients by differences")
SURROGATES = Stage("surrogates", "training the surrogates")
SURROGATE = Stage("surrogate {}/{}", "surrogate {}, checkpoint {}")
STABLE_DEPTHS = Stage("stable depths", "choosing the surrogates' inner steps")
DELAYS = Stage("delays", "choosing delay coordinates")
DELAY_ERRORS = Stage("errors with delays", "forecasts with and without delays")
FIELD = Stage("field", "fitting a vector field")
PLAIN_FIELD = Stage("field without delays", "fitting a vector field without delays")
FIELD_OF_HALF = Stage("field of half {}", "fitting the field to half {} of the data")
NOISE = Stage("noise under {}", "estimating the noise: {}")
DRIVEN = Stage("driven surrogate", "fitting the response to the inputs")
SURROGATE_GRADIENTS = Stage("gradients of surrogate {}", "gradients of surrogate {}")
FORECAST_ERRORS = Stage("{} forecasts", "errors of {} forecasts")
RIVALS = Stage("rivals", "comparing with rival fields")
AGREEMENT = Stage("agreement", "comparing the two trainings")

MODES = Stage("modes", "modes")
POD = Stage("POD", "POD")
POD_BESIDE = Stage("{} of POD", "{}: POD baseline")
DIAGNOSTICS = Stage("{} diagnostics", "{}: convergence")
VARIANT = Stage("variant of the modes", "modes with a kernel, or with the shift removed")
RANK = Stage("rank", "choosing the rank")
COORDINATES = Stage("{} in {}", "coordinates of the {}: {}")

SVM = Stage("SVM", "SVM")
SVM_ON = Stage("SVM on {}", "SVM on {}")
SCORES = Stage("scores of {}", "scoring the {}")
SVMS_BY_LEAD = Stage("SVMs on {}", "SVMs on {}, by lead")
RANK_SEARCH = Stage("ranks of {}", "trying ranks: {}")
FINALIST = Stage("finalist {}", "trying C and γ: finalist {}")
SVM_SEARCH = Stage("tuning {}", "trying C and γ: {}")
BEST_SVM = Stage("best coordinates", "SVM on the best coordinates")
BEST_SVM_ON = Stage("best on {}", "best SVM on {}")
PROBABILITY = Stage("probability from {}", "calibrating the forecast from {}")
PROBABILITY_SVM = Stage("SVM for the probability from {}", "SVM for the probability from {}")
PEAK_NETWORK = Stage("network on {}", "fitting a forecaster on {}")
PLAIN_MODELS = Stage("plain models", "fitting a logistic model and boosted trees")
WARNING_TIMES = Stage("warning times", "warning times")

FORCED_RUNS = Stage("forced runs", "forced runs, for a surrogate")
LAW = Stage("probes of {}", "fingerprint of the {}")
POLICY = Stage("{}", "training the {}")
SVM_FOR_CONTROL = Stage("SVM for control", "a smaller SVM, for the laws")
TUNING = Stage("tuning", "tuning the law")
GAIN = Stage("validation at gain {}", "validation runs at gain {}")
GAIN_OF = Stage("validation of {} at gain {}", "validation runs: {} at gain {}")
TRIAL = Stage("{}", "closed loop: {}")
RECOVERY = Stage("{}, from events {}", "{}, from within events")
TRIAL_AT = Stage("{} at gain {}", "closed loop: {} at gain {}")
INPUT_EFFECTS = Stage("effects of the inputs", "the inputs' effects on an event")
PARAMETERS = Stage("parameters", "the parameters' hold on the events")
CHOOSING = Stage("choosing, {}", "validation runs: {}")
TESTING = Stage("testing, {}", "closed loop: {}")
WRONG_MODEL = Stage("{}, off by {}, {} late", "{}, off by {} and {} steps late")
OTHER_SYSTEM = Stage("{} with {} {}", "closed loop: {}, with {} {}")
EXAMPLE_FREE = Stage("example, free", "one event again, free")
EXAMPLE_CONTROLLED = Stage("example, controlled", "one event again, controlled")

MEASURE = Stage("measure", "fingerprint of the sensors")
FREE_WINDOWS = Stage("free windows for {}", "reading every candidate: free, for the {}")
WINDOWS = Stage("windows of {}", "reading every candidate: under the {}")
SITES = Stage("{} sites for {}", "placing {} sensors for the {}")
ESTIMATOR = Stage("estimator on {} sensors for {}, round {}", "estimator, {} sensors, {}: round {}")
OWN_WINDOWS = Stage("windows on {} sensors of {}, round {}", "own loop, {} sensors, {}: round {}")
WATCHED = Stage("watched", "forecasting from the sensors")

RARE_PILOT = Stage("direct pilot {}", "pilot runs, part {}")
RARE_SCORE = Stage("levels {}", "raising the levels, part {}")
RARE_FIT = Stage("score {}", "fitting the score, part {}")
TWINS = Stage("twins", "timing how clones part")
SPLITTING = Stage("splitting", "splitting")
DIRECT = Stage("direct simulation", "direct simulation")
BY_SPLITTING = Stage("by splitting", "leaving the events to splitting")
WORST_CASE = Stage("worst case", "the worst small perturbation")
WEIGHTED = Stage("weighted {}", "{} from the rare states")
QUICK_RATE = Stage("{}, by splitting", "{}, by splitting")
LIKELY_PATH = Stage("likely path", "the most likely path")

# Those of single jobs.
OVER_HORIZON = Stage("{} over {}", "{} over horizon {}")
AT_WIDTH = Stage("{} at width {}", "{} at width {}")
OF_SIMULATOR = Stage("simulator {}", "the simulator's {}")
PLAIN_MODES = Stage("plain modes", "plain modes")
REDUCED_MODES = Stage("reduced modes", "modes with the shift removed")
SHIFTED_MODES = Stage("shifted modes", "modes of shifted samples")
BEST_MODES = Stage("best modes", "best modes")
BY_QUARTER = Stage("{} by quarter", "{}, by quarter of the runs")
SINGLE_RUNS = Stage("seeds", "single runs")
SINGLE_RUN_MODES = Stage("modes of each seed", "modes of each single run")
FINER_GRID = Stage("finer grid", "comparing with a finer grid")
GLOBAL_POD = Stage("global POD", "global POD")
FRESH_SEAS = Stage("fresh seas", "fresh seas")
