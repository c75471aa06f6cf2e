"""The flow's samples and coordinates with its shift in x removed."""

import dataclasses
from typing import Any

import jax
import numpy as np

from extremax import cobras
from extremax.analysis.sampling import Samples


def reduce_samples(samples: Samples) -> Samples:
    """Shift each state to the same phase of the (1,0) wave, and its gradient with it."""
    states = cobras.reduce_symmetry(samples.states, 0)
    gradients = cobras.reduce_symmetry(samples.gradients, 0, states=samples.states)
    return dataclasses.replace(samples, states=np.asarray(states), gradients=np.asarray(gradients))


def encode_reduced(embedding: Any, state: jax.Array) -> jax.Array:
    """The coordinates of one state, in an embedding that was fitted on `reduce_samples`."""
    return embedding.encode(cobras.reduce_symmetry(state[None], 0)[0])
