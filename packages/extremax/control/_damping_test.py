import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from extremax.cobras import LocalProjection, Projection
from extremax.control import Damping, SVMGradient, closed_loop
from extremax.solvers import MNLS
from extremax.svm_jax import SVM

TURN = np.array([[0.0, 3.0], [-3.0, 0.0]])


def pointwise(shape, axes):
    """A projection whose z at a point is the two channels there."""
    modes = np.zeros((2, *shape), np.float32)
    for channel in range(2):
        index = [0 if axis - len(shape) in axes else channel for axis in range(len(shape))]
        modes[(channel, *index)] = 1
    return LocalProjection(Projection(jnp.asarray(modes), jnp.asarray(modes), jnp.ones(2)), axes)


def bump(centre, width, height=3.0, bias=-1.0):
    """A classifier that warns near one value of z."""
    arrays = [centre], [height], bias, width**-2, [0, 0], [1, 1], [1]
    return SVM(*(jnp.asarray(a, jnp.float32) for a in arrays), converged=True, iterations=1)


@eqx.filter_jit
def forcings(law, states):
    return jax.vmap(law)(states)


def test_follows_its_formula():
    x = np.random.default_rng(0).normal(size=(2, 15)).astype(np.float32)
    rest = np.broadcast_to(np.float32([[0.3], [-0.1]]), x.shape)
    law = Damping(
        pointwise(x.shape, (-1,)),
        bump([0.5, 0], 1.0),
        0.1,
        1.2,
        guard_gain=0.4,
        turn=TURN,
        margin=0.25,
        rest=rest,
    )
    y = x - rest
    gate = np.clip(3 * np.exp(-((x[0] - 0.5) ** 2) - x[1] ** 2) - 0.75, 0, 1)
    guard = np.clip((np.hypot(*y) / 1.2 - 0.85) / 0.15, 0, 1)
    assert {0, 1} < set(gate)
    assert {0, 1} < set(guard)
    expected = -0.1 * gate * y - 0.4 * guard * (y + TURN @ y)
    np.testing.assert_allclose(forcings(law, x[None])[0], expected, atol=1e-5)


@pytest.mark.parametrize(
    ("shape", "axes"),
    [((2, 33), (-1,)), ((9, 2, 12), (-1, -3)), ((6, 7, 8, 2), (-4, -3, -2))],
)
def test_adds_no_energy_and_stays_in_the_kept_modes(shape, axes):
    scales = np.logspace(-2, 4, 32).reshape(-1, *[1] * len(shape))
    states = (scales * np.random.default_rng(1).normal(size=(32, *shape))).astype(np.float32)
    options = {"turn": TURN, "smoothing": 0.6, "stride": 2, "kept_modes": 2}
    law = Damping(pointwise(shape, axes), bump([0, 0], 1.0), 0.1, 2.0, **options)
    u = np.asarray(forcings(law, states))
    assert ((u * states).reshape(32, -1).sum(1) < 0).all()
    for axis in axes:
        spectrum = np.abs(np.fft.rfft(u / scales, axis=axis))
        assert np.moveaxis(spectrum, axis, 0)[3:].max() < 1e-5 * spectrum.max()


def test_the_gate_is_a_gaussian_about_the_warning():
    x = np.zeros((2, 64), np.float32)
    x[1], x[0, 4] = 0.1, 1.0
    law = Damping(pointwise(x.shape, (-1,)), bump([1, 0], 0.3), 1.0, 9.0, smoothing=4, stride=1)
    distance = (np.arange(64) - 4 + 32) % 64 - 32
    gaussian = np.exp(-0.5 * (distance / 4) ** 2) / (4 * np.sqrt(2 * np.pi))
    np.testing.assert_allclose(forcings(law, x[None])[0, 1], -0.1 * gaussian, atol=1e-6)


def test_a_stride_spreads_each_decision_over_its_neighbours():
    x = np.zeros((2, 15), np.float32)
    x[1], x[0, 0] = 0.1, 1.0
    law = Damping(pointwise(x.shape, (-1,)), bump([1, 0], 0.3), 1.0, 9.0, stride=3)
    assert np.flatnonzero(np.abs(forcings(law, x[None])[0, 1]) > 0.05).tolist() == [0, 1, 14]


def test_brings_down_a_giant_wave_that_the_classifier_does_not_see():
    sea = MNLS(128, length=32 * np.pi)
    projection, svm = pointwise((2, 128), (-1,)), bump([0.2, 0], 0.02)
    crest = 0.6 * np.exp(-0.5 * ((sea.grid - 50) / 6) ** 2)
    giant = np.stack([0 * crest, crest]).astype(np.float32)
    assert not forcings(SVMGradient(projection, svm, 0.01), giant[None]).any()

    law = Damping(projection, svm, 0.005, 0.2, guard_gain=0.02, turn=TURN, kept_modes=21)
    peak, energy = closed_loop(
        sea, law, giant, 150, lambda x: (sea.amplitude(x).max(), jnp.sum(x**2))
    ).observed
    assert peak[-1] < 0.2
    assert np.diff(energy).max() < 1e-4 * energy[0]


def test_a_calm_field_gets_no_forcing_and_finite_gradients():
    law = Damping(pointwise((2, 15), (-1,)), bump([1, 0], 0.3), 1.0, 1.0, turn=TURN)
    value, gradient = jax.jit(jax.value_and_grad(lambda x: law(x).sum()))(jnp.zeros((2, 15)))
    assert value == 0
    assert np.isfinite(gradient).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"turn": np.eye(2)}, "must be skew"),
        ({"turn": np.zeros((3, 3))}, "turn must have shape"),
        ({"ceiling": 0.0}, "ceiling"),
        ({"guard_gain": -1.0}, "guard_gain"),
        ({"rest": np.zeros(2)}, "rest must have shape"),
        ({"stride": 0}, "stride"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        Damping(pointwise((2, 15), (-1,)), bump([1, 0], 1.0), 1.0, **{"ceiling": 1.0, **options})
