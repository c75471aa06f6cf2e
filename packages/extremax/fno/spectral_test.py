import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from extremax.fno._product import smooth_multipliers, working_grid
from extremax.fno._spectral import bridge, resample, spectral_convolution


def direct_convolution(weights, field, modes):
    """Sum over wave vectors one at a time, with no FFT."""
    grid = field.shape[1:]
    points = np.meshgrid(*(2 * np.pi * np.arange(n) / n for n in grid), indexing="ij")
    largest = [min(m - 1, (n - 1) // 2) for m, n in zip(modes, grid, strict=True)]
    result = np.zeros((len(weights), *grid))
    for k in itertools.product(*(range(-m, m + 1) for m in largest)):
        if k[-1] >= 0:
            wave = np.exp(1j * sum(a * x for a, x in zip(k, points, strict=True)))
            coefficients = (field * wave.conj()).reshape(len(field), -1).mean(1)
            term = np.multiply.outer(weights[(..., *k)] @ coefficients, wave).real
            result += term if k[-1] == 0 else 2 * term
    return result


@pytest.mark.parametrize(
    ("grid", "modes"),
    [
        ((9,), (3,)),
        ((8,), (7,)),
        ((7, 7), (4, 4)),
        ((8, 8), (3, 3)),
        ((6, 9), (2, 4)),
        ((5, 4), (6, 6)),
        ((1, 6), (2, 2)),
        ((4, 5, 6), (3, 2, 5)),
    ],
)
def test_spectral_layer_equals_a_direct_sum(grid, modes):
    rng = np.random.default_rng(0)
    shape = (3, 2, *(2 * m - 1 for m in modes[:-1]), modes[-1])
    weights = (rng.normal(size=shape) + 1j * rng.normal(size=shape)).astype(np.complex64)
    field = rng.normal(size=(2, *grid)).astype(np.float32)
    result = jax.jit(spectral_convolution)(weights, field)
    np.testing.assert_allclose(result, direct_convolution(weights, field, modes), atol=1e-5)


def test_resampling_is_exact_for_a_field_that_both_grids_hold():
    def wave(nx, ny):
        x, y = np.ogrid[:nx, :ny]
        return np.cos(2 * np.pi * (2 * x / nx - 3 * y / ny) + 0.4).astype(np.float32) + 1

    result = jax.jit(resample, static_argnums=1)(wave(6, 7), (11, 8))
    np.testing.assert_allclose(result, wave(11, 8), atol=1e-5)


def test_bridge_keeps_the_field_and_leaves_no_jump():
    padded = np.asarray(bridge(jnp.linspace(0.0, 1.0, 40)[None], (0.25,)))[0]
    np.testing.assert_allclose(padded[:40], np.linspace(0, 1, 40), atol=1e-6)
    assert len(padded) == 50
    assert np.abs(padded - np.roll(padded, 1)).max() < 0.15


@pytest.mark.parametrize(
    "multiplier",
    [lambda x, y: 1j * x, lambda x, y: 1j * y / (x**2 + y**2), lambda x, y: x * y + y**2],
)
def test_smooth_multipliers_span_common_operators(multiplier):
    n = working_grid((11, 11))[0]
    x, y = np.meshgrid(np.fft.fftfreq(n, 1 / n), np.arange(n // 2 + 1), indexing="ij")
    kept = (np.hypot(x, y) <= 10) & (np.hypot(x, y) > 0)
    basis = smooth_multipliers((11, 11), (1.0, 1.0))[..., kept].reshape(-1, kept.sum()).T
    target = multiplier(x[kept], y[kept])
    basis, target = (np.concatenate([z.real, z.imag]) for z in (basis, target))
    residual = basis @ np.linalg.lstsq(basis, target)[0] - target
    assert np.linalg.norm(residual) < 0.03 * np.linalg.norm(target)
