"""Finding a scan or an image among the named arrays of a MATLAB, .npz or plain HDF5 file."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fewview.io import names, units
from fewview.io.angles import AngleList
from fewview.io.raw import RawScan
from fewview.io.record import Kind
from fewview.io.source import Source
from fewview.model.errors import FewviewError

_NUMBERS = ("pitch", "axis_column", "centre_row", "source_to_axis", "source_to_detector", "photons")


@dataclass(frozen=True)
class Variable:
    """An array whose shape is known and which is read only if needed."""

    shape: tuple[int, ...]
    load: Callable[[], Any]

    @property
    def axes(self) -> int:
        return sum(n > 1 for n in self.shape) if math.prod(self.shape) else 0


Variables = Mapping[str, Variable]


def kind(variables: Variables) -> Kind | None:
    if not (arrays := _arrays(variables)):
        return None
    named = any(_role(name) == "frames" for name in arrays)
    return "scan" if named or _angle_names(variables) else "image"


def image_name(source: Source, variables: Variables) -> str:
    return source.choose("arrays", _required_arrays(source, variables))


def raw_scan(source: Source, variables: Variables) -> RawScan:
    arrays = _required_arrays(source, variables)
    others = [name for name in arrays if _role(name) not in ("flat", "dark")]
    named = [name for name in others if _role(name) == "frames"]
    chosen = source.choose("arrays", arrays, named or others)
    frames = variables[chosen].load()
    keywords = {
        _leaf(name): np.squeeze(variable.load()).tolist()
        for name, variable in variables.items()
        if _leaf(name) in _NUMBERS and math.prod(variable.shape) in (1, 2)
    }
    angles = None
    if lists := _angle_names(variables):
        name = min(lists, key=lambda name: units.angle_unit(name) is None)
        angles = AngleList.from_array(name, variables[name].load(), units.angle_unit(name))
    return RawScan(
        frames=frames,
        flat=_field(variables, "flat", chosen),
        dark=_field(variables, "dark", chosen),
        keywords=keywords,
        angle_list=angles,
    )


def _field(variables: Variables, role: str, frames: str) -> Any:
    """The largest array named as a flat or a dark; smaller ones are its angles or its times."""
    found = [v for name, v in variables.items() if name != frames and _role(name) == role]
    largest = max(found, key=lambda variable: math.prod(variable.shape), default=None)
    return largest.load() if largest and math.prod(largest.shape) else None


def _arrays(variables: Variables) -> list[str]:
    return [name for name, variable in variables.items() if variable.axes >= 2]


def _required_arrays(source: Source, variables: Variables) -> list[str]:
    if arrays := _arrays(variables):
        return arrays
    raise FewviewError(f"{source.path.name} holds no array of 2 or 3 axes; choose another file.")


def _angle_names(variables: Variables) -> list[str]:
    return [name for name, v in variables.items() if v.axes == 1 and _role(name) == "angles"]


def _leaf(name: str) -> str:
    return name.rpartition("/")[2]


def _role(name: str) -> str | None:
    # Among variables, these words more often mean a shift or a reference image than a field.
    return names.role(_leaf(name), ignored=("offset", "ref", "gain", "air"))
