"""A law that runs from a few sensors."""

import math
from typing import ClassVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from extremax._checks import (
    Integer,
    Scalar,
    checked,
    count,
    is_concrete,
    positive,
    real_array,
    require_shape,
)
from extremax._module import Module, as_tree
from extremax._types import ArrayInput, Observable, State
from extremax.cobras import Projection
from extremax.control._adapted import Adapted
from extremax.control._controller import AbstractFeedback, Action, Controller, Instant
from extremax.control._estimator import Estimator
from extremax.control._input_feedback import InputFeedback
from extremax.solvers._time import as_time

Memory = dict[str, Array]
"""What a loop keeps from one step to the next. With all zeros, it starts at its next reading."""

# The clock holds a whole number of these parts of a turn, and the rest apart, so it does not drift.
_TICKS = 4096
_SENSOR_STREAM = 2**31 - 1  # No step has this index, so the sensors' noise is not the system's.


class OutputFeedback(Module):
    """Apply a law to the coordinates that are estimated from a few sensors.

    `extremax.analyze(..., measure=, sensors=)` places the sensors and returns one of these. Call
    `start` with the first reading, and then `step` with that and each later one, once every `dt`.
    Both are pure. `closed_loop` and `tune` take it in place of a law.

    A reading that is NaN or infinite counts as missing. While all are, the forcing fades to zero.

    Args:
        law: Any controller with global modes. Its actuators and limits hold here too. With an
            `InputFeedback`, `step` gives a dict of commands in place of a forcing.
        estimator: Of the law's coordinates, from the readings at `sites`.
        sites: Which of the candidates are read: `reading = measure(state)[sites]`.
        dt: The time between readings. A law that sees a drive's phase needs it.
        hold: Steps between decisions.
        coordinates: Those that `estimate` answers in, if not the law's, which must span them.
        measure: For simulations. It is your code, so it is neither saved nor exported.

    Example:
        One sensor reads the first of two coordinates that turn, and its history gives the other.

        >>> angle = 0.3 * np.arange(400).reshape(5, 80, 1)
        >>> z = np.concatenate([np.cos(angle), np.sin(angle)], axis=2)
        >>> estimator = control.fit_estimator(z[..., :1], z, key=jax.random.key(0), network=False)
        >>> law = control.Ring(cobras.Projection(jnp.eye(2), jnp.eye(2), jnp.ones(2)), radius=0.5)
        >>> loop = control.OutputFeedback(law, estimator, sites=[0])
        >>> memory = loop.start(z[0, 0, loop.sites])
        >>> for state in z[0]:
        ...     memory, forcing = loop.step(memory, state[loop.sites])
        >>> print(np.allclose(forcing, law(state), atol=0.05))
        True
    """

    law: Controller | InputFeedback
    estimator: Estimator
    sites: Int[Array, " sensors"]
    dt: float | None = eqx.field(static=True)
    hold: int = eqx.field(static=True)
    coordinates: Projection | None
    measure: Observable | None = eqx.field(default=None, metadata={"stored": False})

    @checked
    def __init__(
        self,
        law: Controller | InputFeedback,
        estimator: Estimator,
        sites: ArrayInput,
        *,
        dt: Scalar | None = None,
        hold: Integer = 1,
        coordinates: Projection | None = None,
        measure: Observable | None = None,
    ) -> None:
        rank, sensors = estimator.linear.shape[1], len(estimator.centre)
        if not isinstance(law.projection, Projection) or law.projection.rank != rank:
            raise ValueError(
                f"estimator gives {rank} coordinates, so law must have that many global modes. "
                "Fit it on `law.projection.encode(states)`."
            )
        chosen = np.asarray(sites)
        if chosen.dtype.kind not in "iu" or chosen.shape != (sensors,) or chosen.min() < 0:
            raise ValueError(
                f"sites must be the indices, from 0, of the estimator's {sensors} sensors, but is "
                f"{chosen}."
            )
        self.law, self.estimator, self.coordinates = law, estimator, coordinates
        self.sites = jax.device_put(chosen.astype(np.int32))
        self.dt, self.hold = None if dt is None else positive("dt", dt), count("hold", hold)
        self.measure = None if measure is None else as_tree(measure)
        if estimator.driven != (self.period is not None) or (estimator.driven and dt is None):
            raise ValueError(
                "For a periodic drive, the law must see its phase, the estimator must be fitted "
                "with `phases`, and `dt` must be given. Without a drive, leave out the first two."
            )

    @property
    def reading_shape(self) -> tuple[int, ...]:
        """The shape of `measure(state)[sites]`."""
        return self.estimator.centre.shape

    @property
    def state_shape(self) -> tuple[int, ...]:
        """The shape of a forcing."""
        return self.law.state_shape

    @property
    def dtype(self) -> np.dtype:
        """The precision of the fit, and of the memory and the forcing."""
        return np.dtype(self.estimator.centre.dtype)

    @property
    def period(self) -> float | None:
        """That of the drive whose phase the law sees, if any."""
        return self.law.layout.period if isinstance(self.law, Adapted | InputFeedback) else None

    def start(self, reading: ArrayInput, t: ArrayInput = 0.0) -> Memory:
        """Return the memory before the first step. `t` is the time, for a drive with a period."""
        return self._first(self._checked(reading), self._clock(t))

    def step(
        self, memory: Memory, reading: ArrayInput, t: ArrayInput | None = None
    ) -> tuple[Memory, State]:
        """Return the next memory, and the forcing to hold until the next reading.

        The loop counts the time from `start`, unless it is given as `t`.
        """
        memory, forcing = self._advance(memory, self._checked(reading), self._clock(t), True)
        return memory, self._own(forcing)

    def watch(self, memory: Memory, reading: ArrayInput, t: ArrayInput | None = None) -> Memory:
        """Like `step`, when no forcing is applied: to forecast alone, or before switching on."""
        return self._advance(memory, self._checked(reading), self._clock(t), False)[0]

    def estimate(self, memory: Memory) -> Float[Array, " rank"]:
        """Return z at the last reading. From `analyze`, `result.classifier` forecasts from it."""
        if self.coordinates is None:
            return memory["z"]
        return self.coordinates.encode(self.law.projection.decode(memory["z"]))

    def _own(self, forcing: Array, *, classes: bool = True) -> State:
        """In the user's form."""
        if isinstance(self.law, InputFeedback):
            return self.law.law.actuators.values(forcing, bounded=True)
        if not isinstance(self.law, Adapted):
            return forcing
        return (self.law.layout if classes else self.law.layout._without_classes()).unflatten(
            forcing
        )

    def _checked(self, reading: ArrayInput) -> Array:
        if isinstance(reading, np.ma.MaskedArray):
            reading = np.ma.filled(reading.astype(float), np.nan)
        array = real_array("reading", reading)
        require_shape("reading, which is `measure(state)[loop.sites]`,", array, self.reading_shape)
        return array.astype(self.dtype)

    def _clock(self, t: ArrayInput | None) -> Array | None:
        if t is None or self.period is None:
            return None
        ticks = as_time(t, self.period, self.dtype) * (_TICKS / self.period)
        return jnp.stack([jnp.floor(ticks), ticks % 1])

    def _first(self, reading: Array, clock: Array | None) -> Memory:
        taps, ages = self.estimator._first(reading)
        z, zero = jnp.zeros_like(self.estimator.bounds[0]), jnp.zeros((), self.dtype)
        commands = {"commands": self.law.start(z)} if isinstance(self.law, InputFeedback) else {}
        return commands | {
            "started": zero + 1,
            "taps": taps,
            "ages": ages,
            "z": z,
            "decided": z,
            "waited": zero,
            "rate": z,
            "clock": jnp.zeros(2, self.dtype) if clock is None else clock,
        }

    def _blank(self) -> Memory:
        reading = jax.ShapeDtypeStruct(self.reading_shape, self.dtype)
        shapes = jax.eval_shape(lambda reading: self._first(reading, None), reading)
        return jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)

    @eqx.filter_jit
    def _advance(
        self, memory: Memory, reading: Array, clock: Array | None, acts: bool
    ) -> tuple[Memory, Array]:
        """One step, with the forcing as the law's real array."""
        estimator, first = self.estimator, self._first(reading, None)
        old = {name: jnp.where(memory["started"] > 0, memory[name], first[name]) for name in first}
        clock = old["clock"] if clock is None else clock
        taps, ages = estimator._next(old["taps"], old["ages"], reading, old["rate"])
        z = estimator._estimate(estimator._features(taps, clock.sum() * (2 * math.pi / _TICKS)))
        decided = jnp.where(old["waited"] == 0, z, old["decided"])
        new = {"taps": taps, "ages": ages, "z": z, "decided": decided}
        forcing, more = self._decide(old, decided, estimator._freshness(ages) * acts)
        if self.period is not None and self.dt is not None:
            whole, part = divmod(self.dt / self.period % 1 * _TICKS, 1)
            carry, rest = jnp.divmod(clock[1] + part, 1)
            clock = jnp.stack([(clock[0] + whole + carry) % _TICKS, rest])
        new["waited"] = (old["waited"] + 1) % self.hold if acts else first["waited"]
        return first | new | more | {"clock": clock}, forcing

    def _decide(self, memory: Memory, z: Array, strength: Array) -> tuple[Array, Memory]:
        """The law's answer to an estimate, and what is to be remembered of it."""
        law, state = self.law, self.law.projection.decode(z)
        if isinstance(law, InputFeedback):
            request = law.law.request(memory["commands"], state) * strength
            commands, shares = law.law.command(memory["commands"], request)
            return shares, {"commands": commands, "rate": law.law.rate(shares)}
        forcing = (law.law if isinstance(law, Adapted) else law)(state) * strength
        if isinstance(law, Adapted):
            forcing = law.layout._unforced(forcing)
            forcing = forcing if self.period is None else forcing.at[-2:].set(0)
        return forcing, {"rate": cast(Projection, law.projection).restrict(forcing)}


class _Sensed(AbstractFeedback):
    """A loop with simulated sensors, which is what a closed loop runs.

    Attributes:
        loop: The controller.
        measure: All the candidates' readings of a state.
        noise: The deviation of each reading's noise, if any. NaN makes a sensor dead.
        delay: By how many steps the readings come late, if they may.
        longest_delay: The most that this can be. Any delay up to it shares one compilation.
        flat: Whether the system takes the law's real arrays, and not the user's form of a state.
    """

    loop: OutputFeedback
    measure: Observable
    noise: np.ndarray | Array | None = None
    delay: np.ndarray | Array | None = None
    longest_delay: int = eqx.field(static=True, default=0)
    flat: bool = eqx.field(static=True, default=False)

    _draws_noise: ClassVar[bool] = True
    _has_own_hold: ClassVar[bool] = True

    def start(self, state: State) -> Memory:
        queue = jnp.zeros((self.longest_delay, *self.loop.reading_shape), self.loop.dtype)
        return self.loop._blank() | ({"queue": queue} if self.longest_delay else {})

    def _act(self, memory: Memory, state: State, now: Instant) -> Action:
        loop, waiting = self.loop, {}
        reading = loop._checked(real_array("measure(state)", self.measure(state))[loop.sites])
        if self.longest_delay:
            queue = jnp.where(memory["started"] > 0, memory["queue"], reading[None])
            queue = jnp.concatenate([reading[None], queue])
            reading, waiting = queue[self.delay], {"queue": queue[:-1]}
        if self.noise is not None and now.key is not None:
            key = jax.random.fold_in(jax.random.fold_in(now.key, _SENSOR_STREAM), now.number)
            reading += self.noise * jax.random.normal(key, reading.shape, reading.dtype)
        if self.flat:
            memory, forcing = loop._advance(memory, reading, loop._clock(now.t), True)
        else:
            memory, forcing = loop.step(memory, reading, now.t)
        return memory | waiting, forcing, {"readings": reading, "estimates": memory["z"]}


def noise_of(sensor_noise: ArrayInput, shape: tuple[int, ...]) -> np.ndarray | Array:
    """The checked deviations, spread over readings of that shape."""
    noise = real_array("sensor_noise", sensor_noise)
    if noise.shape == shape[:1] and noise.shape != shape[-1:]:
        noise = noise.reshape(-1, *[1] * (len(shape) - 1))
    ends = zip(noise.shape[::-1], shape[::-1], strict=False)
    if noise.ndim > len(shape) or any(size not in (1, wanted) for size, wanted in ends):
        raise ValueError(
            f"sensor_noise must be one number, or fit readings of shape {shape}, but has shape "
            f"{noise.shape}."
        )
    if not is_concrete(noise):
        return jnp.broadcast_to(noise, shape)
    if not (np.isfinite(noise) & (np.asarray(noise) >= 0)).all():
        raise ValueError(f"sensor_noise must be finite, and zero or positive, but is {noise}.")
    return np.broadcast_to(np.asarray(noise), shape)


def with_sensors(
    loop: OutputFeedback,
    state: State,
    measure: Observable | None,
    sensor_noise: ArrayInput | None,
    key: PRNGKeyArray | None,
) -> _Sensed:
    """Check what a user gave for the simulation of a loop's sensors."""
    measure = loop.measure if measure is None else as_tree(measure)
    if measure is None:
        raise TypeError(
            "This controller runs from sensors, and a saved one does not hold your code. Pass "
            "`measure=`, the function from a state to the readings of all the candidates."
        )
    shape = jax.eval_shape(lambda x: real_array("measure(state)", measure(x)), state).shape
    # JAX would clamp the index, and read another site.
    if not shape or (is_concrete(loop.sites) and np.max(np.asarray(loop.sites)) >= shape[0]):
        raise ValueError(
            f"measure must give the readings of all the candidates, of which {loop.sites} are "
            f"read, but gives shape {shape}."
        )
    if sensor_noise is None:
        return _Sensed(loop, measure)
    if np.shape(sensor_noise)[:1] == shape[:1] != loop.reading_shape[:1]:  # pyright: ignore[reportArgumentType, reportCallIssue]
        noise = jnp.asarray(noise_of(sensor_noise, shape))[loop.sites]
    else:
        noise = noise_of(sensor_noise, loop.reading_shape)
    if key is None and (not is_concrete(noise) or noise.any()):
        raise TypeError("sensor_noise needs a key: pass `key=jax.random.key(seed)`.")
    return _Sensed(loop, measure, noise.astype(loop.dtype))
