"""Small frozen objects, which check themselves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from extremax._checks import Integer, Scalar, count, positive
from extremax._types import ArrayInput, State
from extremax.control import Feedback

_KERNELS = ("linear", "polynomial", "rbf")


def as_gains(gains: ArrayInput) -> tuple[float, ...]:
    """At least one, each positive."""
    if not np.size(np.asarray(gains)):
        raise ValueError("gains is empty. Give at least one, or leave it out.")
    return tuple(positive("gains", gain) for gain in np.ravel(np.asarray(gains)))


@dataclass(frozen=True, kw_only=True)
class Balancing:
    """How the modes are found.

    A kernel, or a removed shift, gives coordinates with no way back to a state, so no law can act
    through them. They get a forecaster of their own, `result.variant`, beside the linear one.

    Attributes:
        kernel: `"rbf"` or `"polynomial"` for kernel CoBRAS, as in `cobras.kernel_balance`.
        shift_axis: A periodic axis of the state along which a shift changes neither the dynamics
            nor the quantity. That is checked, and the samples are then spread evenly along it.
        remove_shift: Balance with every state shifted to one phase, as in `cobras.reduce_symmetry`.
    """

    kernel: str = "linear"
    shift_axis: int | None = None
    remove_shift: bool = False

    def __post_init__(self) -> None:
        if self.kernel not in _KERNELS:
            raise ValueError(f"kernel must be one of {_KERNELS}, but is {self.kernel!r}.")
        if self.remove_shift and self.shift_axis is None:
            raise ValueError("remove_shift needs shift_axis, the periodic axis of a state.")


@dataclass(frozen=True, kw_only=True)
class Harmless:
    """The limits within which a law leaves the system much as it was.

    A law within them is preferred to any beyond them, and the report warns of one that is not.

    Attributes:
        effort: The most, as in `result.side_effects`. By default 0.05 for a forcing, and 1 for a
            plant's inputs, whose bounds already say what is allowed.
        spread_kept: The least share of the state's spread.
        shift: The most by which the mean of an entry may move, in its free deviations.
    """

    effort: float | None = None
    spread_kept: float = 0.5
    shift: float = 1.0

    def __post_init__(self) -> None:
        for name in ("spread_kept", "shift", *["effort"] * (self.effort is not None)):
            value = positive(name, getattr(self, name), allow_zero=name == "spread_kept")
            object.__setattr__(self, name, value)
        if self.spread_kept >= 1:
            raise ValueError(f"spread_kept is a share, under 1, but is {self.spread_kept}.")


@dataclass(frozen=True, kw_only=True)
class Ring:
    """The ring law with settings, in place of `"ring"` among the `laws`.

    Attributes:
        capped: How many modes after the ring's to keep within their usual size.
        cap_share: The cap, as a share of that size.
        gains: Rates per unit of time. By default, a range that suits the lead.
        tuned: Also try the best of them after `control.tune` has adjusted its gain and radius.
    """

    capped: Integer = 0
    cap_share: Scalar = 1.0
    gains: Sequence[Scalar] | None = None
    tuned: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "capped", count("capped", self.capped, minimum=0))
        object.__setattr__(self, "cap_share", positive("cap_share", self.cap_share))
        object.__setattr__(self, "gains", None if self.gains is None else as_gains(self.gains))


@dataclass(frozen=True)
class Law:
    """A law of your own, to compete among the `laws` under the same rules.

    Attributes:
        name: What the report calls it.
        build: `build(projection, classifier, gain)` returns a function of a state, or a
            `control.Feedback`. It gets those of the result. At gain zero it must do nothing.
        gains: Those to try, from the least up.

    Example:
        >>> def to_origin(projection, classifier, gain):
        ...     return lambda x: -gain * projection.lift(projection.encode(x))
        >>> laws = ["svm", extremax.options.Law("pull", to_origin, gains=[0.1, 1.0])]
    """

    name: str
    build: Callable[..., Feedback | Callable[..., State]]
    gains: Sequence[Scalar] | ArrayInput

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name.strip() and callable(self.build)):
            raise TypeError("A Law takes a name, then `build(projection, classifier, gain)`.")
        object.__setattr__(self, "gains", as_gains(self.gains))
