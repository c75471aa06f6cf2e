"""Networks of FitzHugh–Nagumo units."""

import functools
import math
from collections.abc import Callable

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from extremax._checks import (
    Integer,
    Scalar,
    checked,
    count,
    finite_array,
    is_concrete,
    positive,
    real_array,
    require_shape,
)
from extremax._loops import checkpointed_scan, unfused
from extremax._types import ArrayInput
from extremax.solvers._flow import Flow, step_settings
from extremax.solvers._graph import MAX_NODES, Graph
from extremax.solvers._steppers import RungeKutta4, fixed_steps
from extremax.solvers._time import Time

_METHODS = {
    "rk4": RungeKutta4,
    "multirate": RungeKutta4,
    "tsit5": diffrax.Tsit5,
    "dopri5": diffrax.Dopri5,
    "dopri8": diffrax.Dopri8,
}
_EQUAL_STEPS = ("rk4", "multirate")
_TOTAL_COUPLING = 0.128
_UNIT_RATE = 1.5  # Bounds |∂ẋ/∂x| of one unit through a spike.
_LONGEST_STEP = 0.5
_MANY_NODES = 2000  # From here on, a step is faster if x and y are parted and joined by themselves.

_Pair = tuple[Float[Array, " nodes"], Float[Array, " nodes"]]


class FitzHughNagumo(Flow):
    """Excitable units, coupled by diffusion, that now and then all fire together.

        ẋᵢ = xᵢ(aᵢ − xᵢ)(xᵢ − 1) − yᵢ + k Σⱼ Aᵢⱼ(xⱼ − xᵢ),    ẏᵢ = bᵢxᵢ − cᵢyᵢ

    A state has shape (2, nodes): x, then y. All quantities are dimensionless. The defaults are the
    chaotic network of Ansmann, Karnatak, Lehnertz and Feudel (2013).

    Args:
        nodes: The number of units. By default 101, or those of `graph`.
        dt: The time that one call advances.
        graph: The matrix A. By default every pair is joined, at a cost of O(nodes).
        a: One number, or one for each node; so are `b` and `c`.
        b: By default it rises evenly from 0.006 at the first node to 0.014 at the last.
        c: The rate at which y recovers.
        coupling: k. By default 0.128 over the mean degree.
        method: `"rk4"` takes equal steps. So does `"multirate"`, which sums over the neighbours
            half as often, and is of second order in the coupling: it suits a large graph with
            weak coupling. `"tsit5"`, `"dopri5"` and `"dopri8"` are diffrax's solvers, under error
            control unless `substeps` is given.
        substeps: The number of equal steps in `dt`. For the first two the default makes them at
            most 0.5 long, and shorter where a node is strongly coupled.
        rtol: The relative tolerance of error control, as for `ODE`.
        atol: The absolute tolerance.
        max_step: The longest step under error control.
    """

    a: Float[Array, " nodes"]
    b: Float[Array, " nodes"]
    c: Float[Array, " nodes"]
    coupling: Float[Array, ""]
    graph: Graph | None
    dt: float = eqx.field(static=True)
    method: str = eqx.field(static=True)
    substeps: int | None = eqx.field(static=True)
    rtol: float | None = eqx.field(static=True)
    atol: float | None = eqx.field(static=True)
    max_step: float | None = eqx.field(static=True)

    @checked
    def __init__(
        self,
        nodes: Integer | None = None,
        dt: Scalar = 1.0,
        *,
        graph: Graph | None = None,
        a: ArrayInput = -0.02651,
        b: ArrayInput | None = None,
        c: ArrayInput = 0.02,
        coupling: Scalar | None = None,
        method: str = "rk4",
        substeps: Integer | None = None,
        rtol: Scalar | None = None,
        atol: Scalar | None = None,
        max_step: Scalar | None = None,
    ) -> None:
        nodes = _node_count(nodes, graph)
        b = jnp.linspace(0.006, 0.014, nodes) if b is None else b
        self.a, self.b, self.c = (_per_node(*p, nodes) for p in (("a", a), ("b", b), ("c", c)))
        self.graph = graph
        with jax.ensure_compile_time_eval():
            degree = jnp.asarray(nodes - 1.0) if graph is None else graph.degree
            if coupling is None:
                coupling = _TOTAL_COUPLING / jnp.where(degree.any(), degree.mean(), 1)
            self.coupling = finite_array("coupling", coupling)
            require_shape("coupling", self.coupling, ())
            strongest = self.coupling * degree.max()
        self.dt = positive("dt", dt)
        if method not in _METHODS:
            raise ValueError(f"method must be one of {', '.join(_METHODS)}, but is {method!r}.")
        self.method = method
        if (method in _EQUAL_STEPS or substeps is not None) and any(
            setting is not None for setting in (rtol, atol, max_step)
        ):
            raise ValueError(
                'rtol, atol and max_step need error control: pass `method="dopri5"` and no '
                "`substeps`."
            )
        if method in _EQUAL_STEPS and substeps is None:
            substeps = _default_substeps(self.dt, strongest)
        settings = step_settings(self.dt, substeps, rtol, atol, max_step)
        self.substeps, self.rtol, self.atol, self.max_step = settings

    @property
    def nodes(self) -> int:
        """The number of units."""
        return self.b.shape[-1]

    @property
    def state_shape(self) -> tuple[int, int]:
        return (2, self.nodes)

    @checked
    def initial_state(self, key: PRNGKeyArray) -> Float[Array, "2 nodes"]:
        """Uniform in [−0.5, 0.5]. It takes thousands of time units to reach the attractor."""
        return jax.random.uniform(key, self.state_shape, jnp.float32, -0.5, 0.5)

    @staticmethod
    def energy(state: ArrayInput) -> Float[Array, ""]:
        """The mean of the squares of all 2·nodes values."""
        state = real_array("state", state)
        require_shape("state", state, (2, *state.shape[-1:]))
        return jnp.mean(state**2)

    def _solve(
        self,
        state: Float[Array, "2 nodes"],
        forcing: Float[Array, "2 nodes"] | None,
        t: Time,
        refinement: int,
    ) -> Float[Array, "2 nodes"]:
        a, b, c, k = (p.astype(state.dtype) for p in (self.a, self.b, self.c, self.coupling))

        def inflow(x: Float[Array, " nodes"]) -> Float[Array, " nodes"]:
            return k * (_full_diffusion(x) if self.graph is None else self.graph.diffusion(x))

        # x and y stay apart through the stages, because stacking them stops XLA from fusing.
        def rate(pair: _Pair, inflow: Float[Array, " nodes"]) -> _Pair:
            x, y = pair
            dx, dy = _cubic(x, a) - y + inflow, b * x - c * y
            return (dx, dy) if forcing is None else (dx + forcing[0], dy + forcing[1])

        def integrate(pair: _Pair) -> _Pair:
            if self.method == "multirate":
                return _multirate(rate, inflow, pair, self.dt, (self.substeps or 1) * refinement)
            solver = _METHODS[self.method]()
            return self._integrate(solver, lambda _, p: rate(p, inflow(p[0])), pair, refinement)

        if self.nodes < _MANY_NODES:
            return jnp.stack(integrate((state[0], state[1])))
        zero = 0 * jax.lax.stop_gradient(k)
        return unfused(jnp.stack, integrate(unfused(jnp.unstack, state, zero)), zero)

    def _advice(self) -> str:
        return "The default steps suit states and parameters of order one or less."


def _multirate(
    rate: Callable[[_Pair, Array], _Pair],
    inflow: Callable[[Array], Array],
    pair: _Pair,
    duration: float,
    steps: int,
) -> _Pair:
    """Fourth-order steps in which the inflow is a line in time, through its values at 0 and 2/3."""
    h = duration / steps

    def step(start: _Pair, _: PyTree) -> tuple[_Pair, None]:
        (x, y), first = start, inflow(start[0])
        dx, dy = (h / 3 * change for change in rate(start, first))
        ahead = x + 2 * h / 3 * rate((x + dx, y + dy), first)[0]
        slope = (inflow(ahead) - first) * (1.5 / h)
        end = fixed_steps(RungeKutta4(), lambda t, pair: rate(pair, first + t * slope), start, h, 1)
        return end, None

    return step(pair, None)[0] if steps == 1 else checkpointed_scan(step, pair, steps)[0]


@functools.partial(jax.checkpoint, prevent_cse=False)  # A gradient keeps x, not four factors.
def _cubic(x: Float[Array, " nodes"], a: Float[Array, " nodes"]) -> Float[Array, " nodes"]:
    return x * (a - x) * (x - 1)


def _full_diffusion(x: Float[Array, " nodes"]) -> Float[Array, " nodes"]:
    # On a CPU, XLA would pull the earlier stages into a `sum`, and run them three times slower.
    return jnp.dot(x, jnp.ones_like(x), precision="highest") - len(x) * x


def _node_count(nodes: Integer | None, graph: Graph | None) -> int:
    if nodes is None:
        return 101 if graph is None else graph.nodes
    nodes = count("nodes", nodes)
    if graph is not None and nodes != graph.nodes:
        raise ValueError(f"nodes is {nodes}, but the graph has {graph.nodes}. Leave `nodes` out.")
    if nodes > MAX_NODES:
        raise ValueError(f"nodes must be at most {MAX_NODES:,}, but is {nodes:,}.")
    return nodes


def _per_node(name: str, value: ArrayInput, nodes: int) -> Float[Array, " nodes"]:
    array = finite_array(name, value)
    if array.shape not in ((), (nodes,)):
        raise ValueError(f"{name} must be one number or {nodes}, but has shape {array.shape}.")
    return jnp.broadcast_to(array, (nodes,))


def _default_substeps(dt: float, strongest: Float[Array, ""]) -> int:
    """Steps that resolve the fastest decay, given the largest k·degree (Gershgorin's bound)."""
    if not is_concrete(strongest):
        raise ValueError(
            "Under a JAX transformation the step cannot be chosen from the coupling. Pass "
            "`substeps=`, or build the system outside."
        )
    rate = max(_UNIT_RATE + 2 * abs(float(strongest)), 1 / _LONGEST_STEP)
    return math.ceil(dt * rate)
