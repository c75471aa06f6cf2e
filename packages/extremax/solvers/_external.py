"""A simulator outside JAX."""

from collections.abc import Callable
from concurrent.futures import Executor

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, PRNGKeyArray, PyTree

from extremax._calls import Opaque
from extremax._checks import Integer, Scalar, checked, count, positive
from extremax._states import is_integer
from extremax._types import State
from extremax.solvers._callbacks import call_host
from extremax.solvers._differences import jacobian
from extremax.solvers._functions import accepts, require_callable
from extremax.solvers._host import Host
from extremax.solvers._system import System
from extremax.solvers._time import Time


class External(System):
    """Any Python function from a state to the next: NumPy, a compiled program, another library.

    It must be able to restart from any state, so the state holds all that it remembers. It gets its
    own copy, in the precision of the states that you start from. A forcing acts as for `Map`.

    With every option, the call is `step(state, generator, args)`. Each that is off drops its
    argument. A state at which the step raises, gives NaN or kills its worker ends that run, which
    then counts as blown up.

    Args:
        step: Maps a state of NumPy arrays to the next.
        dt: The time that `step` advances.
        args: Passed last. A `Plant` makes its entries inputs, or uncertain.
        batched: `step` takes and returns many states, along a first axis. So then do the entries
            of `args` that differ between runs. With `takes_key`, a batch holds one state.
        takes_key: Pass a `numpy.random.Generator`, from which all noise must be drawn.
        vjp: `vjp(state, cotangent, generator, args)` gives the transposed Jacobian of the step
            times the cotangent. Without it, gradients come from differences.
        workers: A number of processes, or any `concurrent.futures.Executor`. A step should take
            milliseconds for that to pay.

    Example:
        >>> logistic = solvers.External(lambda x: 4 * x * (1 - x), dt=1.0)
        >>> print(logistic(np.array([0.25])))
        [0.75]
    """

    step: Callable[..., PyTree] = eqx.field(static=True)
    dt: float = eqx.field(static=True)
    args: PyTree
    takes_key: bool = eqx.field(static=True)
    vjp: Callable[..., PyTree] | None = eqx.field(static=True)
    _runner: Host = eqx.field(static=True)
    accepts_trees = True

    @checked
    def __init__(
        self,
        step: Callable[..., PyTree],
        dt: Scalar,
        args: PyTree = None,
        batched: bool = False,
        takes_key: bool = False,
        vjp: Callable[..., PyTree] | None = None,
        workers: Integer | Executor = 1,
    ) -> None:
        more = ["generator"] * takes_key + ["args"] * (args is not None)
        for name, function, first in (
            ("step", step, ["state"]),
            ("vjp", vjp, ["state", "cotangent"]),
        ):
            if function is not None or name == "step":
                require_callable(name, function)
            if function is not None and not accepts(function, len(first + more)):
                raise TypeError(
                    f"{name} cannot be called as {name}({', '.join(first + more)}). Say what else "
                    "it takes with `takes_key=` and `args=`. A time belongs in the state."
                )
        self.step, self.vjp = Opaque(step), vjp and Opaque(vjp)
        self.dt, self.args, self.takes_key = positive("dt", dt), args, takes_key
        self._runner = Host(
            workers if isinstance(workers, Executor) else count("workers", workers), batched
        )

    @property
    def has_gradients(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.vjp is not None

    @property
    def needs_key(self) -> bool:
        return self.takes_key

    @property
    def _host(self) -> Host:
        return self._runner

    def advance(self, state: State, forcing: State | None) -> State:
        return self._advance_at(state, forcing, *self._start(state, 0.0, None))

    def _advance_at(
        self, state: State, forcing: State | None, t: Time | None, key: PRNGKeyArray | None
    ) -> State:
        def kick(x: State) -> State:
            if forcing is None:
                return x
            return jax.tree.map(
                lambda x, u: x if is_integer(x) else x + 0.5 * self.dt * u, x, forcing
            )

        return kick(_step((kick(state), self.args), self._with("args", None), key))


def _plain_step(state: State, args: PyTree, system: External, key: PRNGKeyArray | None) -> State:
    return call_host(system._runner, "step", system.step, (state,), state, key, args)


@eqx.filter_custom_vjp
def _step(given: tuple[State, PyTree], system: External, key: PRNGKeyArray | None) -> State:
    return _plain_step(*given, system, key)


@_step.def_fwd
def _forward(
    perturbed: PyTree, given: tuple[State, PyTree], system: External, key: PRNGKeyArray | None
) -> tuple[State, None]:
    if system.vjp is None:
        raise TypeError(
            "JAX cannot differentiate this External. Give it a `vjp`; or use `extremax.analyze` or "
            "`cobras.sample_gradients`, which take differences."
        )
    return _plain_step(*given, system, key), None


@_step.def_bwd
def _backward(
    _: None,
    cotangent: State,
    perturbed: PyTree,
    given: tuple[State, PyTree],
    system: External,
    key: PRNGKeyArray | None,
) -> PyTree:
    """The state's part is the user's. That of `args` takes two steps for each entry."""
    state, args = given
    filled = jax.tree.map(lambda x, c: jnp.zeros_like(x) if c is None else c, state, cotangent)
    pulled = call_host(system._runner, "vjp", system.vjp, (state, filled), state, key, args)  # pyright: ignore[reportArgumentType]
    leaves, structure = jax.tree.flatten(args)

    def by_entry(index: int) -> Array:
        def paired(value: Array) -> Array:
            changed = structure.unflatten([*leaves[:index], value, *leaves[index + 1 :]])
            after = jax.tree.leaves(_plain_step(state, changed, system, key))
            pairs = zip(after, jax.tree.leaves(filled), strict=True)
            return sum(jnp.sum(x * c).real for x, c in pairs if not is_integer(x))  # pyright: ignore[reportReturnType]

        return jacobian(paired, jnp.asarray(leaves[index])).reshape(jnp.shape(leaves[index]))

    wanted = structure.flatten_up_to(perturbed[1])
    of_args = structure.unflatten(
        [by_entry(i) if is_wanted else None for i, is_wanted in enumerate(wanted)]
    )
    return jax.tree.map(lambda x: None if is_integer(x) else x, pulled), of_args


class _HostFunction:
    """A quantity that is written in NumPy. Its gradient takes differences."""

    def __init__(self, function: Callable[..., object]) -> None:
        self.function, self.host = Opaque(function), Host(1, batched=False)

    def __call__(self, state: State) -> Array:
        """Return its value."""
        flat, restore = ravel_pytree(state)

        def value(flat: Array) -> Array:
            like = jax.ShapeDtypeStruct((), flat.real.dtype)
            return call_host(self.host, "quantity", self.function, (restore(flat),), like)

        differentiable = jax.custom_jvp(value)
        differentiable.defjvp(lambda x, v: (value(*x), jnp.sum(jacobian(value, *x) * v[0]).real))
        return differentiable(flat)


def traceable(quantity: Callable[..., object], state: State) -> Callable[..., object]:
    """The quantity as it is, if JAX can trace it. Otherwise it is called on NumPy arrays."""
    try:
        jax.eval_shape(quantity, state)
    except (TypeError, IndexError, AttributeError):  # As JAX's errors for NumPy calls are.
        return _HostFunction(quantity)
    return quantity
