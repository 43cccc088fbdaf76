"""Scans, grids, findings and times in a few words."""

import numpy as np

from fewview.model.finding import Finding
from fewview.model.geometry import Geometry
from fewview.model.grid import Grid


def describe_geometry(geometry: Geometry) -> str:
    detector = " × ".join(map(str, geometry.shape[1:]))
    angles = geometry.angles_deg
    return (
        f"{geometry.beam.capitalize()}, {geometry.views} views, {angles.min():z.0f}° to "
        f"{angles.max():z.0f}°, {detector} {'columns' if geometry.rows is None else 'pixels'}."
    )


def describe_grid(grid: Grid) -> str:
    sizes = grid.spacing[:1] if np.allclose(grid.spacing, grid.spacing[0]) else grid.spacing
    unit = "mm" if grid.unit == "mm" else "px"
    return f"{' × '.join(map(str, grid.shape))} of {' × '.join(f'{s:.3g}' for s in sizes)} {unit}"


def describe_finding(finding: Finding) -> str:
    """With its remedy in terms of the dock."""
    if finding.repaired:
        return finding.message
    button = f"Press “{finding.label}”."
    return f"{finding.cause} {button if finding.label else finding.advice or finding.remedy}"


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
