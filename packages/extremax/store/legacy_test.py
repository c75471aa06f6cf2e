import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

from extremax.store import legacy, stages

NETWORK, SVM = stages.SURROGATE.of(1, "0000"), stages.SVM_ON.of("POD")


class Folder(set):
    has_stage = has_fit = set.__contains__


@pytest.mark.parametrize(
    ("held", "implied"),
    [
        ([], {}),
        ([SVM], {"sigmas": (4, 3, 2)}),
        ([SVM, stages.THRESHOLD], {"lengthening": False}),
        ([SVM, stages.THRESHOLD, stages.TRAINING_EVENTS], {}),
        ([stages.TRAINING], {"splitting": False}),
        ([stages.TRAINING, stages.BY_SPLITTING], {}),
        ([NETWORK], {"delays": False, "fields": False}),
        ([NETWORK, stages.FIELD], {"delays": False}),
        ([NETWORK, stages.DELAYS, stages.PLAIN_FIELD], {}),
    ],
)
def test_a_folder_goes_on_as_it_began(held, implied):
    assert legacy.begun(Folder(held)) == legacy.Begun(**implied)


def test_a_state_and_a_memory_come_out_of_one_array():
    state, memory = np.arange(6.0).reshape(2, 3), {"taps": np.ones((2, 2)), "ages": np.full(1, 7.0)}
    leaves = [state[None], memory["ages"][None], memory["taps"][None]]
    packed = np.asarray(ravel_pytree((state, memory))[0])[None]
    for ours, theirs in zip(legacy.unpacked(packed, [0 * x for x in leaves]), leaves, strict=True):
        np.testing.assert_array_equal(ours, theirs)


def test_the_plan_names_a_later_setting_only_when_it_is_in_use():
    plan = {"steps": 0, "below": False, "kernel": "linear", "removed_shift": 0}
    assert legacy.recorded_plan(plan) == {"steps": 0, "removed_shift": 0}
