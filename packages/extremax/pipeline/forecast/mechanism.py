"""The modes and the forecasters, with the runs that they came from."""

from collections.abc import Mapping
from dataclasses import dataclass

from extremax import svm_jax
from extremax.pipeline.forecast import constants
from extremax.pipeline.forecast.fitting import COBRAS, Forecast
from extremax.pipeline.gradients.checks import DifferenceChecks, SurrogateChecks
from extremax.pipeline.modes.balancing import Linear, Modes
from extremax.pipeline.modes.variants import Embedding, variant_name
from extremax.pipeline.runs.labels import count_events
from extremax.pipeline.runs.source import Runs
from extremax.pipeline.runs.threshold import ThresholdRule
from extremax.pipeline.settings import Plan


@dataclass(frozen=True)
class Mechanism:
    """What the training runs showed, and how well it forecasts the test runs.

    Attributes:
        plan: The settings.
        training: The runs that were fitted on.
        test: Those that were only scored on.
        threshold: The level of an event.
        balanced: The modes, or `None` if the data of a partial plan cannot support any.
        pod: The POD modes, which need no gradients.
        forecasts: By the name of their features. A partial plan may leave some out.
        surrogate: Its checks, if one gave the gradients.
        explained: As in `Gradients`.
        threshold_rule: How the threshold was set.
        variant: The further coordinates, with a kernel or no shift, if the plan asks for any.
        differences: As in `Gradients`.
    """

    plan: Plan
    training: Runs
    test: Runs
    threshold: float
    balanced: Modes | None
    pod: Linear
    forecasts: Mapping[str, Forecast]
    surrogate: SurrogateChecks | None = None
    explained: float | None = None
    threshold_rule: ThresholdRule = "given"
    variant: Embedding | None = None
    differences: DifferenceChecks | None = None

    @property
    def modes(self) -> Modes:
        """The modes, where there must be some."""
        if self.balanced is None:
            raise ValueError("These data gave no CoBRAS modes.")
        return self.balanced

    @property
    def trusted(self) -> bool:
        """Whether the samples roughly fix the modes, and their surrogate passes its checks."""
        firm = self.balanced is not None and self.balanced.split_cosine >= constants.ROUGHLY_FIXED
        return firm and (self.surrogate is None or self.surrogate.trusted)

    @property
    def projection(self) -> Linear:
        """The CoBRAS coordinates."""
        return self.modes.projection

    @property
    def classifier(self) -> svm_jax.SVM:
        """The forecaster on those coordinates."""
        return self.forecasts[COBRAS].classifier

    @property
    def better_baseline(self) -> str | None:
        """The baseline whose onset precision is the best, and clearly above that of CoBRAS."""
        onsets = {n: f.scores.onset_average_precision for n, f in self.forecasts.items()}
        onsets.pop(variant_name(self.plan) or "", None)
        if COBRAS not in onsets:
            return None
        best, ours = max(onsets, key=lambda n: onsets[n].value or 0.0), onsets[COBRAS].value or 0.0
        return best if (onsets[best].value or 0.0) > ours + constants.CLEARLY_BETTER else None

    @property
    def dt(self) -> float:
        """The time between steps."""
        return self.training.dt

    def events_in(self, runs: Runs) -> int:
        """How many events lie more than the lead apart."""
        return count_events(runs.eventful.series, self.threshold, self.plan.lead)
