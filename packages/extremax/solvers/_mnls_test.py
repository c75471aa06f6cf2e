import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from extremax.solvers import rollout
from extremax.solvers._mnls import MNLS

SMALL = {"points": 128, "length": 32 * np.pi}


def error(actual, expected):
    return np.linalg.norm(actual - expected) / np.linalg.norm(expected)


def as_complex(state):
    return np.asarray(state[0]) + 1j * np.asarray(state[1])


def as_state(envelope):
    return np.stack([envelope.real, envelope.imag])


@pytest.fixture(scope="module")
def reference(shared_file):
    return dict(np.load(shared_file("reference/mnls.npz")))


def test_matches_the_reference_with_its_gradient(reference):
    sea = MNLS()

    def weighted(state):
        states = rollout(sea, state, 200)
        energy = jax.vmap(sea.local_energy, (0, None))(states, reference["centre"])
        return energy @ reference["xi"], (energy, states[-1])

    start = reference["envelope"].astype(np.float32)
    gradient, (energy, final) = jax.jit(jax.grad(weighted, has_aux=True))(start)
    assert error(energy, reference["energy"]) < 1e-4
    assert error(final, reference["final"]) < 1e-4
    assert error(gradient, reference["gradient"]) < 1e-4


def test_the_laboratory_frame_agrees_after_a_shift(reference):
    final = MNLS(frame_speed=0.0, dt=200.0)(reference["envelope"])
    k = np.fft.fftfreq(1024, 1 / 1024) / 128
    followed = np.fft.ifft(np.fft.fft(as_complex(final)) * np.exp(1j * k * 0.5 * 200))
    assert error(final, reference["final"]) > 0.5
    assert error(as_state(followed), reference["final"]) < 1e-4


@pytest.mark.parametrize("frame_speed", [0.5, -0.25])
def test_a_plane_wave_turns_at_its_exact_frequency(x64, frame_speed):
    sea = MNLS(**SMALL, dt=10.0, frame_speed=frame_speed)
    k, a = 5 / 16, 0.2
    frequency = (0.5 - frame_speed) * k - k**2 / 8 + k**3 / 16 + a**2 / 2 + 1.25 * a**2 * k
    wave = a * np.exp(1j * k * sea.grid)
    assert error(sea(as_state(wave)), as_state(wave * np.exp(-10j * frequency))) < 1e-6


def test_conserves_energy_and_converges_at_fourth_order(x64):
    start = eqx.filter_jit(MNLS(**SMALL).initial_state)(jax.random.key(0))
    coarse, fine, exact = (MNLS(**SMALL, dt=200.0, substeps=n)(start) for n in (200, 400, 3200))
    assert error(coarse, start) > 0.5
    assert abs(np.sum(coarse**2) / np.sum(start**2) - 1) < 1e-6
    assert np.log2(error(coarse, exact) / error(fine, exact)) == pytest.approx(4, abs=0.3)


def test_forcing_adds_to_the_kept_modes_alone():
    sea = MNLS(**SMALL, dt=0.01)
    kept, dropped = (np.exp(1j * j / 16 * sea.grid) for j in (sea.kept_modes, sea.kept_modes + 1))
    pushed = sea(np.zeros((2, 128)), as_state(0.1 * (kept + dropped)))
    assert error(pushed, as_state(0.001 * kept)) < 2e-3


def test_random_seas_have_the_stated_spectrum():
    sea = MNLS()
    first, second = jax.jit(jax.vmap(sea.initial_state))(jax.random.split(jax.random.key(1)))
    power = np.abs(np.fft.fft(as_complex(first), norm="forward")) ** 2
    k = np.fft.fftfreq(1024, 1 / 1024) / 128
    assert power.sum() == pytest.approx(2 * 0.05**2, rel=1e-4)
    assert np.sqrt(power @ k**2 / power.sum()) == pytest.approx(0.1, rel=1e-4)
    assert error(first, second) > 1


@pytest.mark.parametrize("centre", [0.0, 17.3, 100.4, -250.0])
def test_local_energy_is_a_gaussian_average_that_wraps(centre):
    sea = MNLS(**SMALL)
    k, width = 0.25, 2.0
    state = as_state(np.sqrt(1 + np.sin(k * sea.grid)) * np.exp(0.7j))
    expected = 1 + np.sin(k * centre) * np.exp(-0.5 * (k * width) ** 2)
    assert sea.local_energy(state, centre, width=width) == pytest.approx(expected, abs=2e-5)


def test_amplitude_has_a_gradient_on_a_flat_sea_and_shows_nan():
    sea = MNLS(**SMALL)
    assert np.allclose(sea.amplitude(np.tile([[3.0], [-4.0]], 128)), 5)
    assert not np.any(jax.jit(jax.grad(lambda x: sea.amplitude(x).sum()))(jnp.zeros((2, 128))))
    assert np.isnan(eqx.filter_jit(sea.amplitude)(jnp.full((2, 128), jnp.nan))).all()


def test_float32_stays_float32_when_float64_is_enabled(x64):
    sea = MNLS(**SMALL)
    state = jnp.zeros((2, 128), jnp.float32)
    shapes = jax.eval_shape(lambda x: (sea(x, x), sea.local_energy(x, 1.0)), state)
    assert [shape.dtype for shape in shapes] == [jnp.float32] * 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MNLS(points=4), "points must be at least"),
        (lambda: MNLS(frame_speed=np.nan), "frame_speed"),
        (lambda: MNLS()(np.zeros(1024)), r"shape \(2, 1024\)"),
        (lambda: MNLS().local_energy(np.zeros((2, 1024)), np.zeros(3)), "centre must have shape"),
        (lambda: MNLS().local_energy(np.zeros((2, 1024)), 0.0, width=0), "width"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
