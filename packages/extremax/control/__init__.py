"""Feedback that acts through a few coordinates, and the loop that it closes."""

from extremax.control._actuators import Actuated
from extremax.control._adapted import Adapted
from extremax.control._controller import Controller, Feedback
from extremax.control._damping import Damping
from extremax.control._estimation import fit_estimator
from extremax.control._estimator import Estimator
from extremax.control._feedback import OutputFeedback
from extremax.control._gated import GatedDamping
from extremax.control._input_feedback import InputFeedback
from extremax.control._laws import Ring, SVMGradient
from extremax.control._loop import Run, closed_loop
from extremax.control._policy import Policy
from extremax.control._tune import tune

__all__ = [
    "Actuated",
    "Adapted",
    "Controller",
    "Damping",
    "Estimator",
    "Feedback",
    "GatedDamping",
    "InputFeedback",
    "OutputFeedback",
    "Policy",
    "Ring",
    "Run",
    "SVMGradient",
    "closed_loop",
    "fit_estimator",
    "tune",
]
