"""Line integrals that are truly below 0, which an image without negative values cannot explain."""

import numpy as np
from scipy import ndimage

from fewview.diagnosis.sample import Sample
from fewview.diagnosis.wording import curve
from fewview.model.finding import Finding
from fewview.model.scan import Scan
from fewview.preparation.blocks import noted

_WIDTH = 5
_LEAST_SHARE = 0.03
_DARKEST = 20.0  # No detector measures a transmission below exp(-20).


def negative_values(sample: Sample) -> Finding | None:
    """Noise and the fringes of phase contrast average out over a few columns; these do not."""
    smooth = ndimage.uniform_filter1d(sample.profiles, _WIDTH, mode="nearest")
    noise = np.interp(0, *sample.noise_by_level) / np.sqrt(_WIDTH)
    real = smooth[np.abs(smooth) > 4 * noise + 0.05 * sample.height]
    if real.size < 20 or (share := -real[real < 0].sum() / np.abs(real).sum()) < _LEAST_SHARE:
        return None
    lowest = sample.profiles[smooth.min(axis=1).argmin()]
    evidence = curve("Column", "Value in one view", lowest, expected=0.0)
    if share > 0.995 and real.min() > -_DARKEST:
        return Finding(
            code="wrong-sign",
            cause=f"The whole shadow is negative, down to {real.min():.3g}, as if the logarithm "
            "was taken without its minus sign.",
            remedy="Negate the data, or give nonnegative=False if the image should be negative.",
            advice="Negate the data, or allow negative values if the image should have them.",
            label="Negate the data",
            fix=_negated,
            evidence=evidence,
        )
    return Finding(
        code="negative-values",
        cause=f"The line integrals are negative, down to {real.min():.3g} and far beyond the "
        f"noise, in {np.mean(real < 0):.0%} of the shadow, so the image has negative values, as a "
        "difference or one in HU does.",
        remedy="Give nonnegative=False.",
        changes={"parameters": {"nonnegative": False}},
        label="Allow negative values",
        certain=True,
        outcome="Negative values were allowed.",
        evidence=evidence,
    )


def _negated(scan: Scan) -> Scan:
    return noted(scan.replace(data=-scan.data), "negate")
