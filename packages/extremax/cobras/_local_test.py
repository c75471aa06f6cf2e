import itertools

import jax
import numpy as np
import pytest

from extremax import cobras

# A state's shape and its spatial axes: odd and even grids, with channels before, between or none.
LAYOUTS = [
    ((7,), (-1,)),
    ((2, 8), (-1,)),
    ((5, 4), (0, 1)),
    ((4, 2, 5), (2, 0)),
    ((2, 3, 4, 3), (1, 2, 3)),
]


def noise(seed, *shape):
    return np.random.default_rng(seed).standard_normal(shape).astype("f4")


def fit(shape, axes, **options):
    """Random samples make lopsided filters, so a flipped correlation would fail."""
    return cobras.local_balance(noise(0, 30, *shape), noise(1, 20, *shape), 3, axes, **options)


@pytest.mark.parametrize(("shape", "axes"), LAYOUTS)
def test_encoding_is_the_direct_sum_and_commutes_with_shifts(shape, axes):
    projection, state = fit(shape, axes), noise(2, *shape)
    psi, phi = np.asarray(projection.psi), np.asarray(projection.phi)
    space, shift = tuple(shape[axis] for axis in axes), (2, 1, 1)[: len(axes)]
    z, shifted = np.asarray(projection.encode(np.stack([state, np.roll(state, shift, axes)])))
    rebuilt = np.asarray(projection.decode(z))
    assert z.shape == (*space, 3)
    assert rebuilt.shape == shape
    np.testing.assert_allclose(shifted, np.roll(z, shift, range(len(axes))), atol=1e-5)

    def at(field, point):
        return np.moveaxis(field, axes, range(len(axes)))[point]

    for point in itertools.product(*map(range, space)):
        centred = np.roll(state, [-i for i in point], axes)
        np.testing.assert_allclose(z[point], psi.reshape(3, -1) @ centred.ravel(), atol=1e-5)
        local = np.tensordot(z[point], phi, 1)
        np.testing.assert_allclose(at(rebuilt, point), at(local, (0,) * len(axes)), atol=1e-5)


def test_modes_that_span_a_neighbourhood_rebuild_the_whole_field():
    gradients = noise(1, 20, 2, 8) * np.isin(np.arange(8), [7, 0, 1])
    projection = cobras.local_balance(noise(0, 30, 2, 8), gradients, 6)
    fresh = noise(2, 2, 8)
    np.testing.assert_allclose(projection.decode(projection.encode(fresh)), fresh, atol=1e-4)


def test_local_pod_is_pod_of_the_window_with_its_mean():
    states = noise(0, 30, 2, 8) + np.float32([[3], [-1]])
    projection = cobras.local_pod(states, 6, window=3)
    cut = cobras.pod(states[..., [0, 1, 7]], 6)
    z = projection.encode(states[0])
    np.testing.assert_allclose(z[4], cut.encode(states[0][:, [4, 5, 3]]), atol=1e-4)
    np.testing.assert_allclose(projection.energy[:6], cut.energy, atol=1e-5)
    np.testing.assert_allclose(projection.decode(z), states[0], atol=1e-4)
    np.testing.assert_array_equal(projection.lift(0 * z), 0)
    assert not np.asarray(projection.phi)[..., 2:7].any()


def test_jit_grad_and_truncation():
    projection, state = fit((2, 8), -1), noise(2, 2, 8)
    gradient = jax.jit(jax.grad(lambda x: projection.encode(x)[3, 1]))(state)
    np.testing.assert_allclose(gradient, np.roll(projection.psi[1], 3, -1), atol=1e-5)
    short = projection.truncate(2).encode(state)
    np.testing.assert_allclose(short, projection.encode(state)[:, :2], atol=1e-5)


def test_centre_brings_each_index_to_zero():
    samples, indices = noise(0, 3, 4, 2, 5), np.array([[1, 2], [0, -1], [7, 3]])
    expected = [np.roll(s, -i, (2, 0)) for s, i in zip(samples, indices, strict=True)]
    np.testing.assert_array_equal(cobras.centre(samples, indices, (2, 0)), expected)


def test_the_shifts_given_as_permutations_match_the_fft():
    grid, state = np.arange(20).reshape(5, 4), noise(2, 5, 4)
    generators = [np.roll(grid, 1, axis).ravel() for axis in (0, 1)]
    group = fit((5, 4), (0, 1), permutations=generators)
    np.testing.assert_allclose(group.encode(state), fit((5, 4), (0, 1)).encode(state), atol=1e-5)


def test_a_group_that_does_not_commute():
    """The six permutations of three things, acting on themselves."""
    elements = list(itertools.permutations(range(3)))
    table = np.array(
        [[elements.index(tuple(np.take(g, h))) for h in elements] for g in elements], int
    )
    projection, state = fit((2, 6), -1, permutations=table[1:3]), noise(2, 2, 6)
    z = np.asarray(projection.encode(state))
    for permutation in table:
        moved = projection.encode(state[:, permutation])
        np.testing.assert_allclose(moved, z[permutation], atol=1e-5)
    centred = cobras.centre(np.stack([state] * 6), np.arange(6), permutations=table[1:3])
    np.testing.assert_array_equal(centred[..., 0], state.T)
    np.testing.assert_allclose(projection.reference.encode(centred), z, atol=1e-5)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: fit((2, 8), (2,)), "axes of one state"),
        (lambda: fit((2, 8), (1, -1)), "twice"),
        (lambda: fit((4,), -1, permutations=[[0, 1, 1, 2]]), "once"),
        (lambda: fit((4,), -1, permutations=[[1, 0, 3, 2]]), "transitive"),
        (lambda: cobras.local_pod(noise(0, 9, 4), 1, window=5), "window"),
        (lambda: cobras.centre(noise(0, 9, 4), [1, 2]), "one point for each"),
        (lambda: fit((2, 8), -1).decode(np.zeros(3)), r"shape \(8, 3\)"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
