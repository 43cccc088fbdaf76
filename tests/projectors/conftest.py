import numpy as np
import pytest

import fewview as fv

ANGLES = [0, 13.7, 45, 90, 101, 135, 180, 222.2, 270, 315, -20]
SOURCE = {"source_to_axis": 70.0, "source_to_detector": 120.0}
FLAT = fv.Grid((37, 50), (0.9, 0.7), offset=(1.5, -2.0))
THIN, THICK = (fv.Grid((n, 21, 34), (1.3, 1.1, 0.9), offset=(1, 2, -1)) for n in (3, 19))

CASES = {
    "parallel": (fv.ParallelBeam(angles_deg=ANGLES, columns=61, pitch=0.8, axis_column=27.3), FLAT),
    "fine detector": (fv.ParallelBeam(angles_deg=ANGLES, columns=230, pitch=0.21), FLAT),
    "coarse detector": (fv.ParallelBeam(angles_deg=ANGLES, columns=20, pitch=2.6), FLAT),
    "fan": (fv.FanBeam(angles_deg=ANGLES, columns=83, pitch=1.2, axis_column=44.6, **SOURCE), FLAT),
    "close tilted fan": (
        fv.FanBeam(
            angles_deg=ANGLES,
            columns=99,
            pitch=1.9,
            tilt_deg=7,
            source_to_axis=29,
            source_to_detector=60,
        ),
        FLAT,
    ),
    "thin stack": (fv.ParallelBeam(angles_deg=ANGLES, columns=40, rows=3, pitch=1), THIN),
    "fan stack": (fv.FanBeam(angles_deg=ANGLES, columns=45, rows=19, pitch=1.6, **SOURCE), THICK),
    "fine stack": (fv.ParallelBeam(angles_deg=ANGLES[:4], columns=190, rows=19, pitch=0.2), THICK),
    "close tilted stack": (
        fv.FanBeam(
            angles_deg=ANGLES[:5],
            columns=70,
            rows=19,
            pitch=1.9,
            tilt_deg=7,
            source_to_axis=22.5,
            source_to_detector=40,
        ),
        THICK,
    ),
    "tall stack": (
        fv.ParallelBeam(angles_deg=ANGLES[:5], columns=18, rows=70, pitch=1),
        fv.Grid((70, 11, 14), 1),
    ),
    "cone": (
        fv.ConeBeam(
            angles_deg=ANGLES,
            columns=45,
            rows=27,
            pitch=(1.9, 1.6),
            axis_column=20.2,
            centre_row=11.4,
            tilt_deg=-3,
            **SOURCE,
        ),
        THICK,
    ),
    "fine cone": (
        fv.ConeBeam(angles_deg=ANGLES[:4], columns=30, rows=90, pitch=(0.5, 2), **SOURCE),
        THICK,
    ),
    "coarse cone": (
        fv.ConeBeam(angles_deg=ANGLES[:4], columns=30, rows=7, pitch=(6, 2), **SOURCE),
        THICK,
    ),
}


@pytest.fixture(params=CASES)
def case(request):
    """An awkward geometry and grid; between them they take every path through the kernels."""
    return CASES[request.param]


@pytest.fixture
def rng():
    return np.random.default_rng(0)
