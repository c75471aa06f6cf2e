"""Checking which laws `analyze` is to try, so that nothing fails after the long run."""

from collections.abc import Sequence

from extremax import options
from extremax._types import ArrayInput
from extremax.options._options import as_gains
from extremax.pipeline.control.default_laws import TAKEN, Laws, law_names
from extremax.pipeline.control.input_laws import CONSTANT
from extremax.pipeline.control.trials import Loop


def requested_laws(
    laws: Sequence[str | options.Ring | options.Law] | None,
    gains: ArrayInput | None,
    loop: Loop,
    state_size: int,
    *,
    local: bool,
    sensed: bool,
) -> Laws:
    """The checked request."""
    listed = [laws] if isinstance(laws, str) else list(laws or ())
    own = tuple(law for law in listed if isinstance(law, options.Law))
    rings = [law for law in listed if isinstance(law, options.Ring)]
    named = [law for law in listed if isinstance(law, str)] + ["ring"] * len(rings)
    own_input, names = loop.problem.has_own_input, ()
    if named or not own:
        names = law_names(
            None if laws is None else named, state_size, local=local, own_input=own_input
        )
    if len(rings) > 1:
        raise ValueError("laws holds several options.Ring. Give one, with all the gains to try.")
    taken = [name.lower() for name in (*TAKEN, *(law.name for law in own))]
    if clash := next(
        (
            law.name
            for law in own
            if taken.count(law.name.lower()) > 1
            or law.name.startswith(("policy of ", *[CONSTANT] * own_input))
        ),
        None,
    ):
        raise ValueError(f"Another law is already called {clash!r}. Choose another name.")
    if own_input and (loop.actuators is not None or gains is not None):
        raise ValueError(
            "A system's own input cannot be combined with actuators or gains, which are for a "
            "forcing of the state. Leave those out: the inputs have their own bounds."
        )
    if own and (sensed or loop.actuators is not None or gains is not None):
        raise ValueError(
            "An options.Law cannot be combined with actuators, measure or gains, which are for the "
            "built-in laws' forcing. Leave those out, and build them into the law."
        )
    if gains is not None and (law := "damping" if local else "svm") not in names:
        raise ValueError(f'gains are those of the law "{law}", which laws leaves out. Drop either.')
    if gains is not None and rings:
        raise ValueError("With gains, no ring is tried. Give them as `options.Ring(gains=...)`.")
    if loop.actuators is None and loop.limits is not None:
        raise ValueError("limits needs actuators. To limit the norm of the forcing, give `gains`.")
    return Laws(names, None if gains is None else as_gains(gains), next(iter(rings), None), own)
