import equinox as eqx
import jax
import numpy as np
import pytest

from extremax import solvers

NODES = 40


def hub_graph(directed):
    """A sparse random graph with one hub and one isolated node, and its dense operator."""
    random = np.random.default_rng(0)
    joined = random.random((NODES, NODES)) < 0.1
    joined[:, 0] = True
    joined[-1] = joined[:, -1] = False
    matrix = np.tril(joined * random.uniform(0.5, 2, joined.shape), -1)
    graph = solvers.Graph(
        np.argwhere(matrix.T), weights=matrix.T[matrix.T != 0], nodes=NODES, directed=directed
    )
    matrix = matrix if directed else matrix + matrix.T
    return graph, matrix - np.diag(matrix.sum(axis=1))


@pytest.mark.parametrize("directed", [False, True])
def test_diffusion_and_its_derivatives_match_the_dense_matrix(directed):
    graph, dense = hub_graph(directed)
    x = np.random.default_rng(1).normal(size=(5, NODES)).astype(np.float32)
    np.testing.assert_allclose(graph.diffusion(x[0]), dense @ x[0], atol=1e-4)
    for jacobian in (jax.jacfwd, jax.jacrev):
        found = jax.jit(jax.vmap(jacobian(lambda x: graph.diffusion(x**2))))(x)
        np.testing.assert_allclose(found, 2 * dense * x[:, None], atol=1e-4)


def test_weights_can_be_differentiated_and_batched():
    graph, dense = hub_graph(False)
    x = np.linspace(0, 1, NODES, dtype=np.float32)

    def first(scale):
        weights, rest = eqx.partition(graph, eqx.is_inexact_array)
        return eqx.combine(jax.tree.map(lambda w: scale * w, weights), rest).diffusion(x)[0]

    slopes = jax.jit(jax.vmap(jax.grad(first)))(np.array([1.0, 2.0]))
    np.testing.assert_allclose(slopes, (dense @ x)[0], rtol=1e-5)


def test_a_star_takes_memory_in_proportion_to_its_edges():
    star = solvers.Graph([(0, i) for i in range(1, 2000)])
    assert sum(leaf.size for leaf in jax.tree.leaves(star)) < 30 * 2000


def test_repeated_edges_count_once_and_loops_not_at_all():
    assert solvers.Graph([(0, 1), (1, 0), (1, 2), (2, 2)]).degree.tolist() == [1, 2, 1]


def test_small_world_keeps_its_edges_and_rewires_the_given_share():
    def matrix(rewiring):
        graph = solvers.small_world(30, rewiring=rewiring, key=jax.random.key(0))
        return np.asarray(jax.jit(jax.vmap(lambda x: graph.diffusion(x)))(np.eye(900))) > 0

    lattice, rewired = matrix(0.0), matrix(0.2)
    offset = np.minimum(np.arange(30), 30 - np.arange(30)) ** 2
    squared_distance = (offset[:, None] + offset).ravel()
    np.testing.assert_array_equal(lattice[0], (squared_distance > 0) & (squared_distance <= 18))
    assert lattice.sum() == rewired.sum() == 60 * 900
    np.testing.assert_array_equal(rewired, rewired.T)
    assert (rewired & ~lattice).sum() / lattice.sum() == pytest.approx(0.2, abs=0.01)


@pytest.mark.parametrize(
    ("edges", "options", "message"),
    [
        (np.ones((3, 3), int), {}, "adjacency matrix"),
        ([(0.0, 1.5)], {}, "whole numbers"),
        ([(0, -1)], {}, "between 0 and"),
        ([(0, 5)], {"nodes": 3}, "between 0 and 2"),
        ([(0, 10**12)], {}, "without gaps"),
        ([(0, 1)], {"weights": [np.nan]}, "finite"),
        ([(0, 1), (1, 0)], {"weights": [1, 2]}, "directed=True"),
    ],
)
def test_bad_edges_are_refused(edges, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        solvers.Graph(edges, **options)
