import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.io

from extremax import solvers
from extremax.solvers import _courant
from extremax.solvers._torus import CosineSineBasis, FourierBasis


def relative(a, b):
    return np.linalg.norm(np.asarray(a) - b) / np.linalg.norm(b)


def regrid(field, n):
    m = len(field)
    k = np.arange(1 - min(m, n) // 2, min(m, n) // 2)
    modes = np.zeros((n, n), complex)
    modes[np.ix_(k, k)] = np.fft.fft2(field, norm="forward")[np.ix_(k, k)]
    return np.fft.ifft2(modes, norm="forward").real


@pytest.mark.parametrize(
    ("flow", "dtype", "errors"),
    [
        (solvers.Kolmogorov(), np.float32, (4e-5, 7e-4, 8e-4)),
        (solvers.Kolmogorov(resolution=128, substeps=40, order=3), np.float64, (1e-6, 8e-6, 7e-6)),
    ],
)
def test_matches_reference(flow, dtype, errors, shared_file, x64):
    reference = np.load(shared_file("reference/kolmogorov.npz"))
    n = flow.resolution

    def future(state):
        final, q = solvers.rollout(flow, state, 8, flow.dissipation, return_final=True)
        return reference["xi"].astype(dtype) @ q, (q, final)

    start = regrid(reference["vorticity"], n).astype(dtype)
    gradient, (q, final) = jax.jit(jax.grad(future, has_aux=True))(start)
    assert final.dtype == gradient.dtype == dtype
    assert relative(q, reference["dissipation"]) < 3 * errors[0]
    assert relative(regrid(final, 128), reference["final"]) < 3 * errors[1]
    assert relative(regrid(gradient, 128) * (n / 128) ** 2, reference["gradient"]) < 3 * errors[2]


@pytest.mark.parametrize("order", [3, 4])
def test_order_of_convergence(order, x64):
    start = 4 * solvers.Kolmogorov(resolution=16).initial_state(jax.random.key(0), dtype=float)
    coarse, middle, fine = (
        solvers.Kolmogorov(resolution=16, substeps=n, order=order)(start) for n in (16, 32, 64)
    )
    measured = np.log2(np.linalg.norm(coarse - middle) / np.linalg.norm(middle - fine))
    assert measured == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("n", [17, 165])
def test_keeps_the_laminar_solution(n):
    flow = solvers.Kolmogorov(resolution=n, dt=0.1)
    laminar = np.tile(-10 * np.cos(8 * np.pi * np.arange(n) / n), (n, 1)).astype(np.float32)
    assert relative(flow(laminar), laminar) < 1e-5
    assert flow.dissipation(laminar) == pytest.approx(1.25, rel=1e-5)


def test_forcing_adds_to_the_rate():
    flow = solvers.Kolmogorov(resolution=16)
    y = 2 * np.pi * np.arange(16) / 16
    # With the body force cancelled, the wave sin y is an exact solution: a' = −a/Re + 1.
    after = flow(np.zeros((16, 16)), np.tile(4 * np.cos(4 * y) + np.sin(y), (16, 1)))
    assert relative(after, np.tile(40 * -np.expm1(-0.5 / 40) * np.sin(y), (16, 1))) < 1e-5


@pytest.mark.parametrize(("n", "columns"), [(13, None), (14, None), (15, None), (20, 16)])
def test_both_bases_multiply_and_differentiate_alike(n, columns):
    field = jax.random.normal(jax.random.key(0), (n, n))

    def derivatives(basis):
        modes = basis.to_modes(field)
        return [basis.to_grid(c) for c in (modes, basis.advection(basis.gradient(modes)))]

    dense, fourier = jax.jit(
        lambda: [derivatives(b(n, columns)) for b in (CosineSineBasis, FourierBasis)]
    )()
    np.testing.assert_allclose(dense, fourier, atol=1e-3)


@pytest.mark.parametrize("substeps", [2, None])
def test_derivatives_of_every_mode_and_order_agree(substeps, x64):
    flow = solvers.Kolmogorov(resolution=16, substeps=substeps, dt=0.1)
    x, v = jax.random.normal(jax.random.key(0), (2, 16, 16), float)

    @jax.jit
    def derivatives(x):
        def q(x):
            return flow.dissipation(flow(x))

        return jax.jvp(q, (x,), (v,))[1], *jax.jvp(jax.grad(q), (x,), (v,))

    forward, gradient, curvature = derivatives(x)
    np.testing.assert_allclose(forward, jnp.vdot(gradient, v), rtol=1e-10)
    difference = (derivatives(x + 1e-5 * v)[1] - derivatives(x - 1e-5 * v)[1]) / 2e-5
    assert relative(curvature, difference) < 1e-7


def test_statistics_agree_with_the_published_run(shared_file):
    published = scipy.io.loadmat(shared_file("public-data/R40_data.mat"))["D"].ravel()
    flow = solvers.Kolmogorov()
    starts = jax.vmap(flow.initial_state)(jax.random.split(jax.random.key(0), 4))
    runs = jax.vmap(lambda x: solvers.rollout(flow, x, 1100, flow.dissipation))(starts)[:, 100:]
    # The published series holds 87 bursts, so a twentieth of it is about as long as two of these
    # runs. Their scatter is how far an average over such a time may lie from the whole.
    parts = published[1:].reshape(20, -1)
    threshold = published.mean() + 2 * published.std()
    for statistic in (np.mean, np.median, np.std, lambda q: np.mean(q > threshold)):
        scatter = np.std([statistic(part) for part in parts], ddof=1)
        assert abs(statistic(np.asarray(runs)) - statistic(published)) < 2.5 * scatter


def test_a_blow_up_names_its_time_and_the_fix():
    flow = solvers.Kolmogorov(resolution=16, substeps=1, dt=2.0)
    with pytest.raises(ValueError, match=r"blew up at step \d+, time \d+.*substeps"):
        solvers.rollout(flow, flow.initial_state(jax.random.key(0)), 50)


@pytest.mark.parametrize(
    "settings",
    [{"reynolds": -1.0}, {"dt": np.nan}, {"resolution": 8}, {"substeps": 0}, {"order": 2}],
)
def test_impossible_parameters_are_named(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        solvers.Kolmogorov(**settings)


def test_bad_states_are_named():
    flow = solvers.Kolmogorov(resolution=16)
    with pytest.raises(ValueError, match=r"shape \(16, 16\).*vmap"):
        flow(np.zeros((2, 16, 16)))
    with pytest.raises(ValueError, match="NaN"):
        flow(np.full((16, 16), np.nan))
    with pytest.raises(TypeError, match="must be real"):
        flow(np.zeros((16, 16), complex))
    with pytest.raises(ValueError, match=r"no wavenumber \(40, 0\)"):
        flow.amplitude(np.zeros((16, 16)), (40, 0))


@pytest.mark.parametrize("n", [15, 16])
def test_one_loop_over_all_inner_steps_equals_the_calls(n):
    flow = solvers.Kolmogorov(resolution=n, substeps=3, dt=0.2)
    start = flow.initial_state(jax.random.key(0))
    final, values = flow._scan(start, 4, flow.dissipation, jnp.zeros(()), None)
    states = solvers.rollout(flow, start, 4)
    assert relative(final, states[-1]) < 1e-5
    np.testing.assert_allclose(values, flow.dissipation(states), rtol=1e-5)


def test_a_subclass_is_scanned_by_its_own_step():
    class Still(solvers.Kolmogorov):
        def advance(self, state, forcing):
            return state

    flow = Still(resolution=16)
    start = flow.initial_state(jax.random.key(0))
    np.testing.assert_array_equal(
        flow._scan(start, 2, flow.dissipation, jnp.zeros(()), None)[0], start
    )


def test_steps_follow_the_speed_of_each_member_and_keep_up_with_a_push():
    flow, fine = (solvers.Kolmogorov(resolution=32, substeps=n) for n in (None, 64))
    start = flow.initial_state(jax.random.key(0))
    states, pushes = np.array([start, 3 * start, start]), np.array([0 * start] * 2 + [6 * start])
    pace = _courant.pace_for(flow._equation, flow.dt, 4, 12)

    def counted(state, push):
        return jnp.sum(_courant._forward(pace, 1, *flow._modes(state, push), taped=False)[1] > 0)

    calm, fast, pushed = jax.jit(jax.vmap(counted))(states, pushes)
    assert calm < min(fast, pushed)
    found, expected = (jax.jit(jax.vmap(f))(states, pushes) for f in (flow, fine))
    assert max(map(relative, found, expected)) < 0.02
    assert relative(flow(states[0], pushes[0]), found[0]) < 1e-5


@pytest.mark.parametrize(("n", "dt", "order"), [(16, 0.6, 3), (56, 0.1, 4)])
def test_the_written_adjoint_is_that_of_the_steps_taken(n, dt, order, x64):
    flow = solvers.Kolmogorov(resolution=n, dt=dt, order=order)
    assert flow._equation.fills_cache == (n == 56)
    x, u, dx, du, weights = np.random.default_rng(0).normal(size=(5, 2, n, n))
    x[1] *= 30

    def loss(x, u):
        return jnp.sum(weights * jax.vmap(flow)(x, u))

    gradients = jax.jit(jax.grad(loss, (0, 1)))(x, u)
    ahead, behind = (float(jax.jit(loss)(x + h * dx, u + h * du)) for h in (1e-6, -1e-6))
    slope = np.vdot(gradients[0], dx) + np.vdot(gradients[1], du)
    assert slope == pytest.approx((ahead - behind) / 2e-6, rel=1e-6)


def test_fewer_columns_keep_the_symmetries_and_cost_no_accuracy(x64):
    flow = solvers.Kolmogorov(50.0, 64)
    assert flow._equation.basis.columns == 48
    assert solvers.Kolmogorov(200.0, 64)._equation.basis.columns is None
    state = solvers.rollout(flow, flow.initial_state(jax.random.key(0), dtype=float), 100)[-1]

    def rate(equation):
        modes = equation.basis.to_modes(state)
        at_full_speed = flow._equation._slowing == 1
        return equation.basis.to_grid(equation.nonlinear(modes, 0 * modes) * at_full_speed)

    assert 0 < relative(rate(flow._equation), rate(flow._with_equal_steps()._equation)) < 2e-3

    def shift_and_reflect(field):
        return -jnp.roll(field[::-1], (4, 8), (0, 1))

    assert relative(flow(shift_and_reflect(state)), shift_and_reflect(flow(state))) < 1e-12


def test_slowing_the_shortest_waves_adds_little_to_the_error_of_the_grid():
    flow = solvers.Kolmogorov(40.0, 64)
    states = solvers.rollout(flow, flow.initial_state(jax.random.key(0)), 200)[100::25]

    def gradients(system):
        n = system.resolution
        of = jax.grad(lambda x: system.dissipation(solvers.rollout(system, x, 8)[-1]))
        found = jax.lax.map(of, np.float32([regrid(x, n) for x in states]))
        return np.array([regrid(x, 96) for x in found]) * n**2

    finer = gradients(solvers.Kolmogorov(40.0, 96, substeps=20))
    plain = relative(gradients(solvers.Kolmogorov(40.0, 64, substeps=16)), finer)
    assert relative(gradients(flow), finer) < 1.2 * plain


def test_a_fully_damped_flow_loses_nothing_on_fewer_rows(x64):
    flow, coarse = solvers.Kolmogorov(40.0, 168), solvers.Kolmogorov(40.0, 64)
    equation, first = flow._equation, coarse.initial_state(jax.random.key(0), dtype=float)
    assert equation.basis == FourierBasis(168, 128, 128)
    assert solvers.Kolmogorov(100.0, 168)._equation.basis == FourierBasis(168, 128)
    state = flow(regrid(solvers.rollout(coarse, first, 100)[-1], 168))
    assert relative(equation.basis.to_grid(equation.basis.to_modes(state)), state) < 1e-13
    assert relative(flow(state), solvers.Kolmogorov(40.0, 168, substeps=60)(state)) < 1e-5
    assert relative(flow(jnp.roll(state, 1, 0)), jnp.roll(flow(state), 1, 0)) < 1e-7


def test_the_adaptive_steps_are_those_of_their_revision(x64):
    """Run folders know a system by its answers. If this one changes, raise its revision."""
    flow, x = solvers.Kolmogorov(40.0, 64), np.arange(64) * np.pi / 32
    state = 4 * np.cos(4 * x + 2 * np.sin(x[:, None])) + 2 * np.sin(x[:, None] + x)
    assert (flow._revision, flow(flow(state))[3, 5]) == (1, pytest.approx(0.9651448, abs=1e-7))


def test_fewer_rows_in_single_precision_keep_any_shift_along_x():
    flow = solvers.Kolmogorov(50.0, 64)
    states = solvers.rollout(flow, flow.initial_state(jax.random.key(0)), 200)[100::10]
    assert flow._equation.velocity(flow._modes(states[0], None)[0]).shape == (2, 2, 30, 48)
    errors = [relative(flow(jnp.roll(x, 3, 0)), jnp.roll(flow(x), 3, 0)) for x in states]
    # Now and then the shifted grid sees another peak speed, and takes other steps.
    assert np.median(errors) < 5e-6
    assert max(errors) < 1e-4
