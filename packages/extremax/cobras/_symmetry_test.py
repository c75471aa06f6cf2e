import jax
import numpy as np
import pytest

from extremax import cobras

X, Y = np.meshgrid(np.arange(9) * 2 * np.pi / 9, np.arange(4) * np.pi / 2, indexing="ij")
RNG = np.random.default_rng(0)
PHASES = RNG.uniform(0, 2 * np.pi, (60, 1, 1))
STATES = 3 * np.cos(X + PHASES) + RNG.standard_normal((60, 9, 4))
GRADIENTS = RNG.standard_normal((60, 1, 1)) * np.cos(X + PHASES) + 0.02 * RNG.normal(
    size=(60, 9, 4)
)
SHIFTS = RNG.uniform(-9, 9, 60)


def test_translate_moves_a_wave_by_any_distance():
    moved = cobras.translate(np.cos(2 * X + Y + PHASES), SHIFTS, 0)
    expected = np.cos(2 * (X - 2 * np.pi / 9 * SHIFTS[:, None, None]) + Y + PHASES)
    np.testing.assert_allclose(moved, expected, atol=1e-5)
    rolled = cobras.translate(STATES, np.ones(60), -1)
    np.testing.assert_allclose(rolled, np.roll(STATES, 1, -1), atol=1e-5)


def test_random_shifts_leave_the_modes_unchanged_and_a_pair_becomes_one():
    def modes(states, gradients):
        reduced = cobras.reduce_symmetry(states, 0)
        return cobras.balance(reduced, cobras.reduce_symmetry(gradients, 0, states=states), 2)

    reduced = modes(STATES, GRADIENTS)
    shifted = modes(cobras.translate(STATES, SHIFTS, 0), cobras.translate(GRADIENTS, SHIFTS, 0))
    np.testing.assert_allclose(shifted.psi, reduced.psi, atol=1e-4)
    np.testing.assert_allclose(shifted.phi, reduced.phi, atol=1e-3)
    assert cobras.balance(STATES, GRADIENTS, 2).energy[0] < 0.75
    assert reduced.energy[0] > 0.99
    assert cobras.principal_cosines(reduced.psi[:1], np.cos(X)[None])[0] > 0.99


@pytest.mark.parametrize(
    "wave",
    [
        lambda x: np.cos(x) * np.cos(Y) + np.sin(2 * x + 1),
        lambda x: np.cos(2 * x + Y) + 0.3 * np.sin(4 * x) + 1e-7 * np.cos(x),
        lambda x: np.cos(Y) + 0 * x,
        lambda x: 0 * x,
    ],
    ids=["sums to zero", "second harmonic", "constant", "zero"],
)
def test_states_without_a_first_mode_still_coincide(wave):
    states = wave(X + PHASES)
    reduced = np.asarray(cobras.reduce_symmetry(states, 0))
    np.testing.assert_allclose(reduced, np.broadcast_to(reduced[0], reduced.shape), atol=1e-5)
    np.testing.assert_allclose((reduced**2).sum((1, 2)), (states**2).sum((1, 2)), rtol=1e-5)


def test_a_profile_chooses_the_mode():
    reduced = cobras.reduce_symmetry(STATES, 0, profile=np.eye(4)[2])
    first = np.fft.fft(reduced[:, :, 2])[:, 1]
    np.testing.assert_allclose(np.angle(first), 0, atol=1e-5)


def test_the_gradient_is_finite_at_a_zero_state():
    gradient = jax.jit(jax.grad(lambda x: (cobras.reduce_symmetry(x, 0) * STATES[:1]).sum()))
    assert np.isfinite(gradient(0 * STATES[:1])).all()


def test_bad_input_names_its_cause():
    with pytest.raises(ValueError, match="axes of one state"):
        cobras.reduce_symmetry(STATES, 2)
    with pytest.raises(ValueError, match="states must have shape"):
        cobras.reduce_symmetry(GRADIENTS, 0, states=STATES[:5])
