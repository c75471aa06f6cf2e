"""The other forecasters that a user gets: one that beats CoBRAS, and one that was asked for."""

from dataclasses import dataclass

from extremax.cobras import AdaptedProjection, LocalProjection
from extremax.events import Scores
from extremax.pipeline.forecast.fitting import POD
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.modes.variants import Embedding, variant_name
from extremax.svm_jax import SVM


@dataclass(frozen=True)
class Baseline:
    """A forecaster beside that on the linear CoBRAS coordinates.

    Attributes:
        name: What it forecasts from.
        projection: Gives the classifier's features. If `None`, its one feature is the present value
            of the event's quantity, negated for low events.
        classifier: A positive decision is a warning.
        scores: On the held-out runs.
    """

    name: str
    projection: Embedding | LocalProjection | AdaptedProjection | None
    classifier: SVM
    scores: Scores

    @property
    def checkpoints(self) -> dict[str, object]:
        """By their names in a run folder."""
        parts = {"better_projection": self.projection, "better_classifier": self.classifier}
        return {name: part for name, part in parts.items() if part is not None}


def better_forecaster(found: Mechanism) -> Baseline | None:
    """POD's or the present value's, if either beats CoBRAS."""
    if (name := found.better_baseline) is None:
        return None
    projection = found.modes.pod_projection if POD in name else None
    return Baseline(
        name, projection, found.forecasts[name].classifier, found.forecasts[name].scores
    )


def variant_forecaster(found: Mechanism) -> Baseline | None:
    """That with a kernel, or with the shift removed."""
    if (name := variant_name(found.plan)) is None:
        return None
    return Baseline(
        name, found.variant, found.forecasts[name].classifier, found.forecasts[name].scores
    )
