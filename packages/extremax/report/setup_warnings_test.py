import jax
import numpy as np

from extremax.report import leaves, setup_warnings
from extremax.solvers import Layout


@jax.tree_util.register_pytree_node_class
class Air:
    def __init__(self, wind, heat):
        self.wind, self.heat = wind, heat

    def tree_flatten(self):
        return (self.heat, self.wind), None

    @classmethod
    def tree_unflatten(cls, _, children):
        return cls(*reversed(children))


def test_the_children_of_a_class_without_keys_go_by_its_attributes():
    layout = Layout(Air(np.zeros(2, np.float32), np.zeros(3, np.float32)))
    assert [setup_warnings.entry(layout, at) for at in (2, 3)] == ["heat[2]", "wind[0]"]
    assert leaves.parts(layout) == {"heat": (3,), "wind": (2,)}
