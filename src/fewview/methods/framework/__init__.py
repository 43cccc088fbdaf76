"""What every method stands on: its problem, its parameters, the registry, and running it."""

from fewview.methods.framework.parameters import Parameters, setting
from fewview.methods.framework.problem import Problem
from fewview.methods.framework.registry import method
from fewview.methods.framework.slabs import Slabs
from fewview.solvers.step import Step, Steps

__all__ = ["Parameters", "Problem", "Slabs", "Step", "Steps", "method", "setting"]
