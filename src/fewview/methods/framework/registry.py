"""The list of methods. A module in this package joins it by using ``@method``."""

import importlib
import math
import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

from fewview.methods.framework.parameters import Parameters
from fewview.methods.framework.problem import Problem
from fewview.methods.framework.slabs import Slabs
from fewview.model.errors import FewviewError
from fewview.model.geometry import Geometry
from fewview.model.grid import Grid
from fewview.solvers.step import Steps

GROUPS = ("Recommended", "Direct", "Algebraic", "Total variation", "Prior images", "Fourier")

Recipe = TypeVar("Recipe", bound=Callable[[Problem, Any], Steps])


@dataclass(frozen=True)
class Method:
    """A named way to reconstruct.

    Attributes:
        summary: One line on when to use it.
        presets: Named sets of parameter values, such as ``"paper"``.
        refusal: Why it cannot run on a geometry, naming a method that can; None if it can.
        slabs: How it runs in slabs; None if it has to see the whole volume.
        volumes: Arrays the size of the image that it holds at its peak.
        projections: The same for arrays the size of the scan, the scan itself included.
    """

    name: str
    group: str
    summary: str
    parameters: type[Parameters]
    recipe: Callable[[Problem, Any], Steps]
    presets: Mapping[str, Mapping[str, Any]]
    refusal: Callable[[Geometry], str | None]
    slabs: Slabs | None
    volumes: float
    projections: float

    @property
    def is_direct(self) -> bool:
        return self.slabs is not None and self.slabs.direct

    def with_preset(self, preset: str | None, values: Mapping[str, Any]) -> dict[str, Any]:
        """The values over those of a preset."""
        if preset not in (None, *self.presets):
            known = ", ".join(self.presets) or "none"
            raise FewviewError(f"The method {self.name} has no preset {preset!r}; it has {known}.")
        return {**({} if preset is None else self.presets[preset]), **values}

    def memory(self, geometry: Geometry, grid: Grid) -> int:
        """An estimate of the peak memory, in bytes."""
        values = self.volumes * math.prod(grid.shape) + self.projections * math.prod(geometry.shape)
        return int(4 * values)


_registered: dict[str, Method] = {}


def method(
    name: str,
    parameters: type[Parameters],
    *,
    group: str,
    summary: str,
    presets: Mapping[str, Mapping[str, Any]] | None = None,
    refusal: Callable[[Geometry], str | None] = lambda geometry: None,
    slabs: Slabs | None = None,
    volumes: float = 8,
    projections: float = 5,
) -> Callable[[Recipe], Recipe]:
    """Register a recipe: a generator of steps, whose last image is the result."""
    if group not in GROUPS:
        raise FewviewError(f"The group of {name} must be one of {GROUPS}, not {group!r}.")

    def register(recipe: Recipe) -> Recipe:
        costs = volumes, projections
        _registered[name] = Method(
            name, group, summary, parameters, recipe, presets or {}, refusal, slabs, *costs
        )
        return recipe

    return register


def all_methods() -> dict[str, Method]:
    """Every method by name, in the order of ``GROUPS``."""
    _import_recipes()
    ordered = sorted(_registered.values(), key=lambda each: (GROUPS.index(each.group), each.name))
    return {each.name: each for each in ordered}


def find_method(name: str) -> Method:
    methods = all_methods()
    if not isinstance(name, str) or name not in methods:
        raise FewviewError(f"There is no method {name!r:.40}; choose one of {', '.join(methods)}.")
    return methods[name]


@cache
def _import_recipes() -> None:
    package = importlib.import_module("fewview.methods")
    for module in pkgutil.iter_modules(package.__path__):
        if module.name not in ("framework", "parts"):
            importlib.import_module(f"{package.__name__}.{module.name}{'.recipe' * module.ispkg}")
