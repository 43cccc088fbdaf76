"""Rays on which next to no photon arrives, as behind metal."""

from functools import partial

import numpy as np

from fewview.diagnosis.sample import Sample
from fewview.diagnosis.wording import curve
from fewview.model.finding import Finding
from fewview.preparation.metal import stands_out, weigh_starved_rays

_FEWEST_PHOTONS = 4.0
_LEAST_SHARE, _LEAST_BROAD_SHARE = 0.0003, 0.02


def starved_rays(sample: Sample) -> Finding | None:
    photons = None if sample.step("weigh_starved_rays") else _open_beam(sample)
    if photons is None or photons < 25 * _FEWEST_PHOTONS:
        return None
    data, limit = sample.data, float(np.log(photons / _FEWEST_PHOTONS))
    starved = data > limit
    # No ray counts less than a fraction of a photon: higher values are in another unit.
    if starved.mean() < _LEAST_SHARE or np.percentile(data[starved], 90) > np.log(photons) + 2:
        return None
    if starved.max(axis=(1, 2)).sum() < 3:  # Single views have another fault.
        return None
    if _is_narrow(starved):
        return None
    view, row = np.unravel_index(starved.sum(axis=-1).argmax(), starved.shape[:2])
    worst = data[view, row]
    cause = (
        f"Rays are starved, as in view {sample.numbers[view]}, column {worst.argmax()}: fewer than "
        f"{_FEWEST_PHOTONS:g} of about {float(f'{photons:.2g}'):,.0f} photons get through"
    )
    evidence = curve(
        "Column", f"View {sample.numbers[view]}", worst, np.flatnonzero(starved[view, row])
    )
    profiles = data[starved.max(axis=-1)][:200]
    if np.median(stands_out(profiles)[profiles > limit]) < 0.5 * limit:
        # A few photons are noisy but not yet saturated, as rays of one or none are.
        if np.mean(data > np.log(photons / 1.4)) < _LEAST_BROAD_SHARE:
            return None
        return Finding(
            code="starved-rays",
            cause=f"{cause} on {starved.mean():.0%} of them. The thickest parts come out too low.",
            remedy="Scan with more dose or a harder beam, or bin the counts before the logarithm.",
            evidence=evidence,
        )
    filled = bool((sample.step("from_counts") or {}).get("repaired") or sample.scan.is_lazy)
    return Finding(
        code="starved-rays",
        cause=f"{cause} a dense part, such as metal. That draws streaks.",
        remedy="Give those rays little weight with this finding's fix, for an iterative method.",
        label="Give starved rays little weight",
        fix=partial(weigh_starved_rays, limit=limit, interpolated=filled),
        certain=True,
        outcome="Those rays were given little weight, and the part itself comes out too low.",
        evidence=evidence,
    )


def _is_narrow(starved: np.ndarray) -> bool:
    """Whether the dark pixels are single columns, which are dead rather than shaded."""
    columns = starved.max(axis=0)
    wide = (columns[:, :-2] & columns[:, 1:-1] & columns[:, 2:]).any()
    return not wide and starved.sum() > 2 * columns.sum()


def _open_beam(sample: Sample) -> float | None:
    """The photons in the open beam: as stated, or as many as give the noise that the data have."""
    if sample.scan.photons is not None:
        return sample.scan.photons
    levels, noise = sample.noise_by_level
    if not noise[:-1].all() or not 0 < sample.peak < 25 or levels[0] < -3:
        return None
    # Counting gives a variance of exp(p) / photons. Structure only adds to it, so that less noise
    # than that, anywhere, shows that the values are no logarithms of counts.
    photons = np.exp(levels.astype(float)) / np.square(noise.clip(1e-9), dtype=float)
    brightest = float(np.median(photons[: max(1, len(levels) // 6)]))
    counted = photons[:-1][np.exp(levels[:-1]) < brightest / 30]
    return brightest if counted.size and counted.max() < 2.5 * brightest else None
