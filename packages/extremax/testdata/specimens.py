"""One small example of each kind of system, projection, controller and stored record.

The suite of invariants runs over these, and `record.py` keeps a checkpoint of each. Both tests fail
until a new kind has an example here.
"""

import dataclasses
import functools
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from extremax import cobras, control, events, solvers, surrogates, svm_jax
from extremax.control._input_laws import _ConstantInput, _GatedInput, _InputPolicy
from extremax.surrogates._decisions import ForecastPeak, SVMDecision
from extremax.surrogates._past import PeakNetwork, RecentPast
from extremax.surrogates._polynomial import PolynomialField, monomials
from extremax.surrogates._readout import Entry, Readout, Reduction

# Nearly all share one shape, and so share compilations.
SHAPE = (2, 12)


def noise(seed: int, *shape: int) -> np.ndarray:
    """Small enough to be a tame state of every system."""
    return 0.2 * np.random.default_rng(seed).standard_normal(shape, np.float32)


def probe(thing: eqx.Module) -> np.ndarray:
    """A state for `thing` to act on."""
    return noise(0, *(getattr(thing, "state_shape", None) or SHAPE))


STATES, GRADIENTS = noise(1, 24, *SHAPE), noise(2, 24, *SHAPE)
WEIGHTS = 1 + noise(3, *SHAPE) ** 2
RING = np.stack([np.arange(12), (np.arange(12) + 1) % 12], axis=1)


def _pendulums(state: jax.Array) -> jax.Array:
    return jnp.stack([state[1], -jnp.sin(state[0])])


def _driven(t: jax.Array, state: jax.Array, args: None) -> jax.Array:
    return _pendulums(state) + jnp.cos(t)


def _layout() -> solvers.Layout:
    return solvers.Layout(STATES[0], period=3.0)


def _phased_pod() -> cobras.Projection:
    return cobras.pod(_layout().flatten(STATES, t=np.arange(24)), 3)


def _windows() -> surrogates.Windows:
    return surrogates.windows([STATES], held_out=0.25)


def _surrogate(**design: int | str) -> surrogates.Surrogate:
    new = surrogates.untrained(_windows(), 1.0, key=jax.random.key(0), width=3, depth=1, **design)
    # Some layers start at zero, where they would hide a fault in the layers before them.
    leaves, tree = jax.tree.flatten(new)
    for seed, leaf in enumerate(leaves):
        if isinstance(leaf, jax.Array) and leaf.dtype == np.float32 and not np.any(leaf):
            leaves[seed] = jnp.asarray(noise(seed, *leaf.shape))
    return jax.tree.unflatten(tree, leaves)


def _field() -> surrogates.Surrogate:
    size, ones = STATES[0].size, jnp.ones(SHAPE)
    outer, inner = noise(12, size, monomials(size, 2) + 2) / 9, noise(13, 2, 1 + size)
    box = np.outer([-2, 2], np.ones(size)).astype(np.float32)
    field = PolynomialField(*map(jnp.asarray, (outer, inner, box)), degree=2, depth=1)
    return surrogates.Surrogate(field, 0.1 * ones, ones, None, (), 1.0)


def _forecaster(decision: SVMDecision | ForecastPeak) -> surrogates.Forecaster:
    return surrogates.Forecaster(
        decision, specimen("calibration"), 0.5, 2, 1.0, surrogates.Delays(SHAPE[0], 3)
    )


def _on_recent_past() -> surrogates.Forecaster:
    box = np.outer([-0.2, 0.2], np.ones(6)).astype(np.float32)
    layers = noise(22, 2, 7, 3), noise(23, 2, 4, 2), noise(24, 2, 7, 2)
    network = PeakNetwork(
        *jax.device_put((box, noise(25, 6), WEIGHTS[0, :6], noise(26, 6), layers))
    )
    past = RecentPast(*jax.device_put((noise(27, 2, 12), noise(28, 2, 3))), network, None)
    forecaster = _forecaster(SVMDecision(specimen("pod"), specimen("svm")))
    return dataclasses.replace(forecaster, quantity=Entry(3), past=past)


def _driven_surrogate() -> surrogates.DrivenSurrogate:
    box = np.outer([-0.2, 0.2], np.ones(7)).astype(np.float32)
    arrays = noise(29, 12), noise(30, 12, 3), noise(31, 2, 11), box, (noise(32, 2, 8, 2),)
    return surrogates.DrivenSurrogate(*jax.device_put((*arrays, noise(33, 5, 2), noise(34, 9, 1))))


def _peak() -> ForecastPeak:
    size = STATES[0].size
    weights = jnp.asarray(noise(14, monomials(size, 2) - 1))
    return ForecastPeak(_field(), Readout(jnp.ones(size), weights, jnp.zeros(())), 2)


def _kernel_embedding(kernel: str) -> cobras.KernelEmbedding:
    return cobras.kernel_balance(STATES, STATES, GRADIENTS, 2, kernel)


def _svm() -> svm_jax.SVM:
    features = noise(4, 24, 2)
    return svm_jax.fit(features, features.sum(axis=1) > 0.1)


def _feedback() -> control.OutputFeedback:
    readings, z = noise(15, 4, 12, 3, 2), noise(16, 4, 12, 2)
    rates = noise(17, 4, 12, 2)
    fitted = control.fit_estimator(readings, z, rates=rates, key=jax.random.key(0), network=False)
    layers = (noise(18, len(fitted.linear), 3), noise(19, 3)), (noise(20, 3, 2), noise(21, 2))
    estimator = dataclasses.replace(fitted, layers=jax.tree.map(jnp.asarray, layers))
    return control.OutputFeedback(specimen("actuated"), estimator, [1, 4, 7], hold=2)


def _on_inputs(kind: type, *fields: object) -> control.InputFeedback:
    system = solvers.Map(lambda x, args: x, 0.5, args={"pump": 2.0, "drag": np.zeros(2)})
    inputs = {"pump": solvers.Input(1, 4, lag=1, delay=3), "drag": solvers.Input(0, 1, rate=0.4)}
    actuators = solvers.Plant(system, inputs)._actuators
    law = kind(specimen("pod"), actuators, jnp.float32(0.8), 2, *jax.device_put(fields))
    return control.InputFeedback(law, solvers.Layout(STATES[0]))


def _scores() -> events.Scores:
    decisions = noise(5, 3, 40)
    return events.score(decisions, decisions + noise(6, 3, 40) > 0.1, key=jax.random.key(0))


SYSTEMS: dict[str, Callable[[], eqx.Module]] = {
    "kolmogorov": lambda: solvers.Kolmogorov(resolution=16, dt=0.1),
    "fitzhugh_nagumo": lambda: solvers.FitzHughNagumo(12),
    "fitzhugh_nagumo_on_graph": lambda: solvers.FitzHughNagumo(graph=specimen("graph")),
    "mnls": lambda: solvers.MNLS(12, length=12.0),
    "ode": lambda: solvers.ODE(_pendulums, 0.5),
    "driven_ode": lambda: solvers.ODE(_driven, 0.5, period=2 * np.pi, substeps=6),
    "sde": lambda: solvers.SDE(_driven, jnp.cos, 0.5, substeps=2),
    "map": lambda: solvers.Map(_pendulums, 1.0),
    "plant": lambda: solvers.Plant(solvers.Map(jnp.multiply, 1.0, args=0.7), None, {"args": 0.1}),
    "reduced": lambda: cobras.reduce(specimen("fitzhugh_nagumo"), specimen("pod")),
    "product_operator": lambda: _surrogate(spatial_dims=1, modes=3),
    "gelu_operator": lambda: _surrogate(spatial_dims=1, modes=3, architecture="gelu"),
    "perceptron": lambda: _surrogate(spatial_dims=0),
    "polynomial_field": _field,
}
PROJECTIONS: dict[str, Callable[[], eqx.Module]] = {
    "balanced": lambda: cobras.balance(STATES, GRADIENTS, 2, WEIGHTS),
    "pod": lambda: cobras.pod(STATES, 2),
    "local_balanced": lambda: cobras.local_balance(STATES, GRADIENTS, 2),
    "local_pod_on_group": lambda: cobras.local_pod(STATES, 2, permutations=RING[None, :, 1]),
    "adapted_pod": lambda: cobras.AdaptedProjection(_phased_pod(), _layout()),
    "linear_kernel": lambda: _kernel_embedding("linear"),
    "polynomial_kernel": lambda: _kernel_embedding("polynomial"),
    "rbf_kernel": lambda: _kernel_embedding("rbf"),
    "shift_invariant": lambda: cobras.ShiftInvariant(cobras.pod(STATES, 2), -1),
}
# The wide margins make each law act at the probe, so that a test of it cannot pass on zeros.
CONTROLLERS: dict[str, Callable[[], eqx.Module]] = {
    "ring": lambda: control.Ring(specimen("balanced"), 0.5),
    "capped_ring": lambda: control.Ring(specimen("pod"), 0.5, capped=1, cap=0.01),
    "svm_gradient": lambda: control.SVMGradient(specimen("pod"), specimen("svm"), 0.5, margin=9),
    "local_svm_gradient": lambda: control.SVMGradient(
        specimen("local_balanced"), specimen("svm"), 0.5, margin=9
    ),
    "damping": lambda: control.Damping(
        specimen("local_balanced"),
        specimen("svm"),
        0.5,
        0.1,
        turn=[[0.0, 1.0], [-1.0, 0.0]],
        margin=1.5,
        smoothing=1.0,
        stride=2,
        kept_modes=4,
    ),
    "scaled_svm_gradient": lambda: control.SVMGradient(
        specimen("pod"), specimen("svm"), 0.5, margin=9, scale=WEIGHTS
    ),
    "gated_damping": lambda: control.GatedDamping(
        specimen("pod"), specimen("svm"), 0.5, noise(9, 2), margin=1.5
    ),
    "policy": lambda: control.Policy(
        specimen("pod"),
        [(5 * noise(10, 2, 4), noise(11, 4)), (5 * noise(12, 4, 3), noise(13, 3))],
        noise(7, 3, *SHAPE),
        limits=[0.5, 0.0, np.inf],
    ),
    "actuated": lambda: control.Actuated(specimen("ring"), noise(7, 3, *SHAPE), limits=50.0),
    "adapted": lambda: control.Adapted(control.Ring(_phased_pod(), 0.5), _layout()),
}
RECORDS: dict[str, Callable[[], eqx.Module]] = {
    "svm": _svm,
    "graph": lambda: solvers.Graph(RING, weights=1 + noise(8, 12) ** 2, directed=True),
    "scores": _scores,
    "run": lambda: control.closed_loop(specimen("map"), specimen("ring"), STATES[0], 3),
    "output_feedback": _feedback,
    "constant_input": lambda: _on_inputs(_ConstantInput, jnp.array([0.5, -1, 1])),
    "gated_input": lambda: _on_inputs(
        _GatedInput, specimen("svm"), jnp.asarray(9 * noise(8, 6, 3))
    ),
    "input_policy": lambda: _on_inputs(
        _InputPolicy, ((9 * noise(8, 8, 3), noise(9, 3)),), noise(7, 3)
    ),
    "windows": _windows,
    "ensemble_filter": lambda: surrogates.EnsembleFilter(
        _field(), *jnp.asarray([WEIGHTS, WEIGHTS / 9])
    ),
    "svm_forecaster": lambda: _forecaster(SVMDecision(specimen("pod"), specimen("svm"))),
    "peak_forecaster": lambda: _forecaster(_peak()),
    "past_forecaster": _on_recent_past,
    "reduction_forecaster": lambda: dataclasses.replace(
        specimen("svm_forecaster"), quantity=Reduction(jnp.ones(12, bool), "max", False)
    ),
    "driven_surrogate": _driven_surrogate,
    "delays": lambda: surrogates.Delays(3, 2),
    "calibration": lambda: events.calibrate(noise(5, 3, 40), noise(5, 3, 40) > noise(6, 3, 40)),
    "reliability": lambda: events.reliability(
        np.abs(noise(5, 3, 40)), noise(6, 3, 40) > 0.1, key=jax.random.key(0)
    ),
    "tail": lambda: events.fit_tail(noise(5, 3, 40), 0.1),
    "season": lambda: events.find_season(np.sin(np.arange(200) / 2) + noise(5, 200)),
    "training": lambda: surrogates.start(
        specimen("perceptron"), _windows(), surrogates.Recipe(updates=4), key=jax.random.key(0)
    ),
}
BUILDERS = SYSTEMS | PROJECTIONS | CONTROLLERS | RECORDS

HOLD_CODE = ("ode", "driven_ode", "sde", "map", "plant")
"""These hold a user's function, so they cannot be saved."""


@functools.cache
def specimen(name: str) -> eqx.Module:
    """The example of that name, built once."""
    return BUILDERS[name]()
