import numpy as np
import pytest

import fewview as fv


def _ramp(shape, start=0.0):
    return (start + np.arange(np.prod(shape)).reshape(shape) / 7).astype(np.float32)


@pytest.fixture(scope="session")
def scan():
    geometry = fv.ConeBeam(
        angles_deg=[0, 33.3, -100.25, 359],
        rows=3,
        columns=5,
        pitch=(0.3, 0.1),
        source_to_axis=41.0,
        source_to_detector=55.5,
        axis_column=1.7,
        centre_row=0.4,
        tilt_deg=0.2,
    )
    provenance = {"source": 'Zähne "µ"\n=1.h5', "axis_known": False, "steps": [{"a": None}]}
    return fv.Scan(_ramp(geometry.shape), geometry, photons=1234.5, provenance=provenance)


@pytest.fixture(scope="session")
def result(scan):
    grid = fv.Grid((3, 4, 5), (0.003, 0.002, 0.0007), offset=(1, -2, 0.25))
    priors = [_ramp(grid.shape, -3), np.zeros(grid.shape, np.float32)]
    return fv.Result(
        image=_ramp(grid.shape, 1),
        grid=grid,
        geometry=scan.geometry,
        method="piccs",
        parameters={"weight": 0.1, "fista": True, "priors": priors},
        history=({"iteration": 1, "seconds": 0.5, "residual": float("inf")},),
        report={"summary": "naïve", "warnings": ["a", "b"]},
        provenance=scan.provenance,
        complete=False,
    )


@pytest.fixture(scope="session")
def assert_same():
    """Check that two scans or two results agree in every field, bit for bit."""

    def plain(value):
        if hasattr(value, "dtype"):
            return (value.dtype, value.shape, np.asarray(value).tobytes())
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        return [plain(item) for item in value] if isinstance(value, list) else value

    def check(found, expected):
        assert type(found) is type(expected)
        assert plain(vars(found)) == plain(vars(expected))

    return check


@pytest.fixture(scope="session")
def measured():
    """Known line integrals (12, 4, 20), and the counts, flat and dark that give them."""
    random = np.random.default_rng(0)
    integrals = random.uniform(0.5, 1.5, (12, 4, 20)) * (np.abs(np.arange(20) - 9.5) < 6)
    dark = random.integers(90, 110, (4, 20)).astype(np.uint16)
    flat = random.integers(50_000, 60_000, (4, 20)).astype(np.uint16)
    counts = np.rint(dark + (flat - dark) * np.exp(-integrals)).astype(np.uint16)
    return integrals, counts, flat, dark
