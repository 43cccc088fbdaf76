"""Finding a scan or an image among the named arrays of a MATLAB, .npz or plain HDF5 file."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fewview.io import limits, names, units
from fewview.io.angles import AngleList
from fewview.io.raw import RawScan
from fewview.io.saved import Kind
from fewview.io.source import Source
from fewview.model.errors import FewviewError

_NUMBERS = ("pitch", "axis_column", "centre_row", "source_to_axis", "source_to_detector", "photons")


@dataclass(frozen=True)
class Variable:
    """An array of known shape that is read only if needed, and any unit that it states.

    ``written`` counts the frames along its first axis that hold data, where a file may lack some.
    """

    shape: tuple[int, ...]
    load: Callable[[], Any]
    unit: str = ""
    written: Callable[[], int] | None = None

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
    counts = {math.prod(variables[name].shape) for name in _angle_names(variables)}
    fitting = [name for name in others if counts.intersection(variables[name].shape)]
    chosen = source.choose("arrays", arrays, named or fitting or others)
    numbers = {_leaf(name): v for name, v in variables.items() if math.prod(v.shape) in (1, 2)}
    keywords = {name: _number(name, numbers[name]) for name in _NUMBERS if name in numbers}
    # Other programs' words leave open the unit, and whether a pixel is a detector's or an image's.
    unused = {name: names.meant_by(name) for name in numbers}
    raw = RawScan(
        frames=variables[chosen].load(),
        flat=_field(variables, "flat", chosen),
        dark=_field(variables, "dark", chosen),
        keywords=keywords,
        angle_list=_angle_list(variables, variables[chosen].shape),
    ).noted(
        *(
            f"The file's {name} was not used; give {keyword} if it applies."
            for name, keyword in unused.items()
            if keyword in _NUMBERS and keyword not in keywords
        )
    )
    if any(_leaf(name) == "image_key" for name in variables):
        raw = raw.warned(
            f"The image_key in {source.path.name} is of no NeXus detector and was not used, so "
            "flats and darks may be among the views; select the views, and give flat and dark.",
            unless="flat",
        )
    return _without_unwritten(raw, source, variables[chosen])


def _without_unwritten(raw: RawScan, source: Source, frames: Variable) -> RawScan:
    listed, views = raw.angle_list, frames.shape[0]
    # Only if the first axis is surely the views, as rows of air may be blank too.
    if not (frames.written and listed and len(listed.values) == views not in frames.shape[1:]):
        return raw
    if (count := frames.written()) in (0, views):
        return raw
    kept = replace(listed, values=listed.values[:count])
    keywords = {**raw.keywords, "view_axis": 0}
    raw = replace(raw, frames=raw.frames[:count], angle_list=kept, keywords=keywords)
    return raw.warned(limits.unwritten(source.path, views - count))


def _number(name: str, variable: Variable) -> Any:
    is_length = name == "pitch" or name.startswith("source_to")
    mm = units.millimetres(variable.unit) if is_length else None
    return (np.squeeze(variable.load()) * (mm or 1)).tolist()


def _angle_list(variables: Variables, shape: tuple[int, ...]) -> AngleList | None:
    """The list as long as an axis of the frames; if possible, one that turns and has a unit."""
    found = {
        name: units.angle_unit(variables[name].unit) or units.angle_unit(name)
        for name in _angle_names(variables)
    }
    if not found:
        return None
    fitting = [name for name in found if math.prod(variables[name].shape) in shape] or list(found)
    name = min(fitting, key=lambda n: (len(np.unique(variables[n].load())) < 2, not found[n]))
    return AngleList.from_array(name, variables[name].load(), found[name])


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
    return names.role(_leaf(name), ignored=("offset", "ref", "gain", "air", "blank", "empty"))
