import h5py
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

from extremax import cobras
from extremax.cobras import _samples


def draw(seed, count, size, decay=0.7):
    rng = np.random.default_rng(seed)
    mixing = np.linalg.qr(rng.standard_normal((size, size)))[0]
    return (rng.standard_normal((count, size)) * decay ** np.arange(size)) @ mixing


def exact(states, gradients, rank):
    """The formulas as they are written, in float64."""
    x, y = (np.asarray(s, np.float64).T / np.sqrt(len(s)) for s in (states, gradients))
    u, s, vt = np.linalg.svd(y.T @ x, full_matrices=False)
    return (x @ vt[:rank].T / np.sqrt(s[:rank])).T, (y @ u[:, :rank] / np.sqrt(s[:rank])).T, s


def assert_same_up_to_sign(actual, expected, tolerance):
    actual, expected = np.asarray(actual, np.float64), np.asarray(expected, np.float64)
    sign = np.sign((actual * expected).sum(1, keepdims=True))
    error = np.linalg.norm(sign * actual - expected, axis=1) / np.linalg.norm(expected, axis=1)
    assert error.max() < tolerance


def overlap(projection):
    return np.asarray(projection.filters, np.float64) @ np.asarray(projection.phi, np.float64).T


@pytest.fixture(scope="module")
def large():
    """Too large for the exact route, with a slowly falling spectrum."""
    states, gradients = (draw(seed, n, 520, 0.97) for seed, n in [(0, 700), (1, 600)])
    return states.astype("f4"), gradients.astype("f4"), exact(states, gradients, 4)


def test_impulse_responses_give_the_hankel_singular_values(x64):
    rng = np.random.default_rng(0)
    a = rng.standard_normal((8, 8))
    a *= 0.8 / np.abs(np.linalg.eigvals(a)).max()
    b, c = rng.standard_normal((8, 2)), rng.standard_normal((3, 8))
    powers = [np.linalg.matrix_power(a, k) for k in range(200)]
    states = np.concatenate([(p @ b).T for p in powers]) * np.sqrt(400)
    gradients = np.concatenate([c @ p for p in powers]) * np.sqrt(600)
    reachable = scipy.linalg.solve_discrete_lyapunov(a, b @ b.T)
    observable = scipy.linalg.solve_discrete_lyapunov(a.T, c.T @ c)
    hankel = np.sqrt(np.sort(np.linalg.eigvals(reachable @ observable).real)[::-1])

    projection = cobras.balance(states, gradients, 5)

    np.testing.assert_allclose(projection.singular_values, hankel, rtol=1e-9)
    phi, psi = np.asarray(projection.phi), np.asarray(projection.psi)
    np.testing.assert_allclose(psi @ reachable @ psi.T, np.diag(hankel[:5]), atol=1e-9)
    np.testing.assert_allclose(phi @ observable @ phi.T, np.diag(hankel[:5]), atol=1e-9)


@given(st.integers(0, 999), st.integers(6, 40), st.integers(6, 40), st.integers(4, 30))
def test_modes_are_biorthogonal_and_follow_the_formulas(seed, states, gradients, size):
    x, y = draw(seed, states, size, 0.9), draw(seed + 1, gradients, size, 0.9)
    projection = cobras.balance(x, y, 3)
    values = exact(x, y, 3)[2]
    np.testing.assert_allclose(overlap(projection), np.eye(3), atol=1e-5)
    np.testing.assert_allclose(np.asarray(projection.singular_values)[:4], values[:4], rtol=1e-3)
    z = x @ np.asarray(projection.psi).T
    np.testing.assert_allclose(z.T @ z / states, np.diag(values[:3]), atol=1e-4 * values[0])


@given(st.integers(0, 999))
def test_z_is_the_same_under_any_invertible_change_of_coordinates(seed):
    rng = np.random.default_rng(seed)
    change = rng.standard_normal((7, 7)) * 10 ** rng.uniform(-2, 2, (7, 1))
    x, y = draw(seed, 30, 7), draw(seed + 1, 20, 7)
    with jax.enable_x64(True):
        z = cobras.balance(x, y, 3).encode(x)
        moved = cobras.balance(x @ change.T, y @ np.linalg.inv(change), 3).encode(x @ change.T)
    assert_same_up_to_sign(np.asarray(moved).T, np.asarray(z).T, 1e-7)


def test_signs_do_not_depend_on_the_order_or_sign_of_the_samples():
    x, y = draw(0, 30, 7), draw(1, 20, 7)
    first, second = cobras.balance(x, y, 3), cobras.balance(x[::-1], -y[::-1], 3)
    np.testing.assert_allclose(first.psi, second.psi, atol=1e-4)
    np.testing.assert_allclose(cobras.pod(x, 3).phi, cobras.pod(-x[::-1], 3).phi, atol=1e-4)


def test_float32_resolves_five_decades_with_heavy_tailed_gradients():
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(rng.standard_normal((40, 40)))[0]
    x, y = ((rng.standard_normal((300, 40)) * 0.55 ** np.arange(40)) @ basis for _ in range(2))
    x, y = x.astype("f4"), (1e22 * y * rng.pareto(1.5, (300, 1))).astype("f4")
    phi, psi, values = exact(x, y, 9)
    assert values[8] < 2e-5 * values[0]

    projection = cobras.balance(x, y, 9)

    assert projection.phi.dtype == jnp.float32
    np.testing.assert_allclose(projection.singular_values[:9], values[:9], rtol=1e-3)
    assert_same_up_to_sign(projection.psi, psi, 1e-2)
    assert_same_up_to_sign(projection.phi, phi, 1e-2)
    np.testing.assert_allclose(overlap(projection), np.eye(9), atol=1e-5)
    remaining = (values[9:] ** 2).sum() / (values**2).sum()
    np.testing.assert_allclose(projection.remaining_energy[8], remaining, rtol=0.05)


def test_the_iteration_meets_its_error_estimate_and_counts_the_whole_energy(large):
    states, gradients, (phi, psi, values) = large
    projection = cobras.balance(states, gradients, 4)
    assert len(projection.singular_values) < 520
    assert_same_up_to_sign(projection.phi, phi, 5e-3)
    assert_same_up_to_sign(projection.psi, psi, 5e-3)
    share = np.cumsum(values**2) / (values**2).sum()
    np.testing.assert_allclose(projection.energy, share[: len(projection.energy)], atol=5e-3)
    assert projection.energy[-1] < 0.999

    with pytest.warns(RuntimeWarning, match="not converged"):
        rough = cobras.balance(states, gradients, 4, max_iterations=1)
    error = np.abs(np.asarray(rough.singular_values[:4]) / values[:4] - 1)
    assert error.max() > 1e-4
    assert (error < rough.residuals).all()


def test_files_are_read_in_blocks_and_give_the_same_modes(large, tmp_path, monkeypatch):
    states, gradients, _ = large
    expected = cobras.balance(states, gradients, 4), cobras.pod(states, 4)
    monkeypatch.setattr(_samples, "BLOCK_ENTRIES", 520 * 256)
    reads = []
    read = h5py.Dataset.__getitem__
    monkeypatch.setattr(h5py.Dataset, "__getitem__", lambda d, i: reads.append(i) or read(d, i))
    np.save(tmp_path / "gradients.npy", gradients)
    with h5py.File(tmp_path / "states.h5", "w") as file:
        x = file.create_dataset("x", data=states.astype(">f4"), chunks=(64, 520))
        y = np.load(tmp_path / "gradients.npy", mmap_mode="r")
        streamed = cobras.balance(x, y, 4), cobras.pod(x, 4)
    assert max(rows.stop - rows.start for rows in reads) == 256
    for actual, wanted in zip(streamed, expected, strict=True):
        np.testing.assert_allclose(actual.psi, wanted.psi, atol=1e-4)


def test_jit_gives_the_plain_result_by_iteration(large):
    states, gradients, (_, psi, _) = large
    projection = jax.jit(lambda x, y: cobras.balance(x, y, 4))(states, gradients)
    assert_same_up_to_sign(projection.psi, psi, 5e-3)


def test_balancing_can_be_differentiated(x64):
    x, y, direction = draw(0, 12, 5), draw(1, 9, 5), draw(2, 12, 5)

    def total(x):
        return cobras.balance(x, y, 2).psi.sum() + cobras.pod(x, 2).phi.sum()

    slope = (total(x + 1e-6 * direction) - total(x - 1e-6 * direction)) / 2e-6
    np.testing.assert_allclose((jax.jit(jax.grad(total))(x) * direction).sum(), slope, rtol=1e-5)


def test_weights_change_only_how_psi_is_written():
    x, y = draw(0, 30, 7), draw(1, 20, 7)
    weights = np.linspace(0.1, 3, 7)
    plain, weighted = cobras.balance(x, y, 3), cobras.balance(x, y, 3, weights)
    np.testing.assert_allclose(weighted.encode(x), plain.encode(x), atol=1e-5)
    np.testing.assert_allclose(weighted.psi * weights, plain.psi, atol=1e-5)
    np.testing.assert_allclose(weighted.phi, plain.phi, atol=1e-5)


def test_a_zero_weight_hides_an_entry():
    x, y = draw(0, 30, 7), draw(1, 20, 7)
    weights = np.arange(7.0)
    for hidden, dropped in [
        (cobras.balance(x, y, 3, weights), cobras.balance(x[:, 1:], y[:, 1:], 3, weights[1:])),
        (cobras.pod(x, 3, weights), cobras.pod(x[:, 1:], 3, weights[1:])),
    ]:
        np.testing.assert_allclose(hidden.encode(x), dropped.encode(x[:, 1:]), atol=1e-4)
        assert np.isfinite(hidden.psi).all()


def test_pod_diagonalizes_the_weighted_covariance_about_a_large_mean():
    x = (draw(0, 30, 7) + 300).astype("f4")
    weights = np.linspace(0.1, 3, 7)
    covariance = np.cov(x.T.astype("f8"), bias=True)
    variances, vectors = scipy.linalg.eigh(covariance, np.diag(1 / weights))
    projection = cobras.pod(x, 3, weights)
    np.testing.assert_allclose(projection.singular_values**2, variances[::-1], rtol=1e-4)
    assert_same_up_to_sign(projection.phi, vectors.T[::-1][:3] / weights, 1e-4)
    np.testing.assert_allclose(overlap(projection), np.eye(3), atol=1e-5)
    np.testing.assert_allclose(projection.decode(np.zeros(3)), x.mean(0), rtol=1e-6)


X, Y = draw(0, 30, 7), draw(1, 20, 7)
WITH_NAN = np.where(np.arange(20)[:, None] == 13, np.nan, Y)
LEFT = np.arange(7) < 3


@pytest.mark.parametrize(
    ("arguments", "error", "cause"),
    [
        ((X, WITH_NAN, 2), ValueError, "gradients holds NaN.*sample 13"),
        ((WITH_NAN, Y, 2), ValueError, "states holds NaN"),
        ((X, Y[:, :5], 2), ValueError, "shape"),
        ((X[0], Y[0], 1), ValueError, "samples"),
        ((X[:0], Y, 1), ValueError, "at least one sample"),
        ((X, Y, 8), ValueError, "at most 7"),
        ((X[:, :2] @ Y[:2], Y, 3), ValueError, "only 2 modes"),
        ((X, Y, 0), ValueError, "rank"),
        ((X, Y, 2.5), TypeError, "rank"),
        ((X, 0 * Y, 2), ValueError, "all zero"),
        ((X * LEFT, Y * ~LEFT, 1), ValueError, "no mode"),
        ((1e25 * X, 1e25 * Y, 2), ValueError, "overflow"),
        ((X + 0j, Y, 2), TypeError, "real"),
        (({"x": X}, Y, 2), TypeError, "one array"),
        ((X, Y, 2, -np.ones(7)), ValueError, "weights"),
        ((X, Y, 2, np.ones(6)), ValueError, "weights"),
    ],
)
def test_bad_input_names_its_cause(arguments, error, cause):
    with pytest.raises(error, match=cause):
        cobras.balance(*arguments)


def test_pod_refuses_states_that_do_not_vary():
    with pytest.raises(ValueError, match="no mode"):
        cobras.pod(np.tile(X[:1], (9, 1)), 1)
