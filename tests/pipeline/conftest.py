import numpy as np
import pytest

import fewview as fv

ANGLES = np.arange(21) * 360 / 21
DISTANCES = {"source_to_axis": 120, "source_to_detector": 180}


def saved(folder, geometry):
    phantom = fv.phantoms.ellipses("abdomen", geometry.default_grid(), physical=True)
    fv.write(folder / "scan.h5", fv.simulate(phantom, geometry, photons=1e6))
    return folder / "scan.h5"


@pytest.fixture(scope="session")
def stack(tmp_path_factory):
    """The file of a noisy fan-beam stack of 60 slices."""
    beam = fv.FanBeam(angles_deg=ANGLES, rows=60, columns=44, pitch=1.5, **DISTANCES)
    return saved(tmp_path_factory.mktemp("stack"), beam.replace(axis_column=22.1))


@pytest.fixture(scope="session")
def cone(tmp_path_factory):
    beam = fv.ConeBeam(angles_deg=ANGLES, rows=60, columns=44, pitch=1.5, **DISTANCES)
    return saved(tmp_path_factory.mktemp("cone"), beam.replace(centre_row=25.3))


@pytest.fixture
def difference():
    """The norm of a difference over that of the second image."""

    def measure(image, reference):
        reference = np.asarray(reference)
        return np.linalg.norm(np.asarray(image) - reference) / np.linalg.norm(reference)

    return measure


@pytest.fixture
def stop_at():
    """Makes a progress callback that presses Ctrl-C once a share of the slices is done."""

    def make(share):
        def report(fraction, stage):
            if stage == "Reconstructing" and fraction > share:
                raise KeyboardInterrupt

        return report

    return make
