"""Single pixels that are wild in single views, as when a stray photon strikes the sensor."""

import numpy as np
from scipy import ndimage

from fewview.diagnosis.sample import Sample
from fewview.diagnosis.wording import curve
from fewview.model.finding import Finding
from fewview.preparation.pixels import MAD_TO_DEVIATION, repair_pixels, spikes
from fewview.preparation.sides import median_of_three

_AROUND = np.array([-4, -3, -2, 2, 3, 4])
_BESIDE = np.array([-2, -1, 1, 2])
_ROBUST = {"parameters": {"robust": True}}
_DEVIATIONS = 9.0
_LEAST_SIZE = 0.25  # of the shadow's height


def zingers(sample: Sample) -> Finding | None:
    """A small grain or pore shows in every view, and no pore lets more through than air does."""
    data, wild, at_stake = sample.data, [], 0.0
    below = sample.air - 0.1 * sample.height - 4 * np.interp(sample.air, *sample.noise_by_level)
    signed = np.mean(median_of_three(sample.profiles) < min(below, below - sample.air)) > 0.005
    for sign, sizes in zip((1, -1), spikes(data), strict=True):
        largest = np.sort(sizes.max(axis=(1, 2)))
        usual = largest[min(len(largest) - 2, int(0.8 * len(largest)))]
        view, row, column = np.nonzero(sizes > _LEAST_SIZE * sample.height)
        size, value = sizes[view, row, column], data[view, row, column]
        noise = np.interp(value - sign * size, *sample.noise_by_level)
        around = np.clip(column[:, None] + _AROUND, 0, sample.columns - 1)
        nearby = np.sort(data[view[:, None], row[:, None], around], axis=1)
        alone = (size > _DEVIATIONS * noise) & (size > 2 * (nearby[:, -2] - nearby[:, 1]))
        floor = sample.view_air[view] - 0.1 * sample.height - 4 * noise
        impossible = (value < floor) & (nearby[:, 1] > floor) & (not signed)
        # A sheet or a crack also stands out in the one view that looks along it.
        rare = size > max(4 * usual, 0.5 * sample.height)
        rare &= _is_one_pixel(sample, (view, row, column), size)
        real = _belongs_to_the_mass(sample, view, row, sign * size * alone) & ~impossible
        at_stake += np.square(size[alone & rare & real]).sum()
        rare &= ~real
        wild.append(np.stack([view, row, column, size])[:, alone & (impossible | rare)])
    found = np.concatenate(wild, axis=1)
    if not found.size:
        return None
    # A faint one or two are lost in the noise of the other pixels.
    noise_energy = data.size * np.mean(np.square(sample.noise_by_level[1]))
    if np.square(found[3]).sum() < 0.05 * noise_energy and found[3].max() < 1.5 * sample.height:
        return None
    view, row, column = found[:3, found[3].argmax()].astype(int)
    where = f"view {sample.numbers[view]}, "
    where += f"row {sample.rows[row]}, " * (sample.geometry.rows is not None) + f"column {column}"
    count = round(found.shape[1] * (sample.geometry.rows or 1) / len(sample.rows))
    value = data[view, row, column]
    usual = np.median(data[view, row, max(0, column - 3) : column + 4])
    subject = f"About {count} pixels are zingers, far from their neighbours. The worst, in {where},"
    harmless = bool(at_stake < np.square(found[3]).sum())
    return Finding(
        code="zingers",
        cause=f"{subject if count > 1 else f'A zinger in {where}'} reads {value:.3g} among values "
        f"near {usual:.3g}.",
        remedy="Replace such pixels with prepare.repair_pixels"
        + ("." if harmless else ", though it also erases thin sheets in a view along them."),
        # Where there are many, some lie in clusters that the median does not mend.
        changes={"preparation": {"repair_pixels": True}, **(_ROBUST if count > 5 else {})},
        label="Repair pixels",
        fix=repair_pixels,
        certain=harmless,
        outcome="Such pixels were replaced by the median of their neighbours.",
        evidence=curve("Column", f"View {sample.numbers[view]}", data[view, row], [column]),
    )


def _is_one_pixel(sample: Sample, places: tuple[np.ndarray, ...], size: np.ndarray) -> np.ndarray:
    """Whether the pixels around each place are alike, and it holds little of its row's mass."""
    (view, row, column), data = places, sample.data
    beside = np.clip(column[:, None] + _BESIDE, 0, sample.columns - 1)
    sharp = np.ptp(data[view[:, None], row[:, None], beside], axis=1) < 0.25 * size
    if len(sample.rows) > 1:
        for other in (np.abs(row - 1), np.where(row + 1 < len(sample.rows), row + 1, row - 1)):
            rise = data[view, other, column] - data[view[:, None], other[:, None], beside].mean(1)
            sharp &= np.abs(rise) < 0.25 * size
        return sharp
    return sharp & (size < 0.2 * np.abs(data[:, 0]).sum(axis=1)[view])


def _belongs_to_the_mass(
    sample: Sample, view: np.ndarray, row: np.ndarray, size: np.ndarray
) -> np.ndarray:
    """Whether a row needs its peaks to weigh what it does in the views beside. A zinger adds."""
    order = np.argsort(sample.geometry.angles_deg, kind="stable")
    masses = sample.data.sum(axis=-1, dtype=float)[order]
    beside = ndimage.median_filter(masses, footprint=[[1], [1], [0], [1], [1]], mode="mirror")
    excess, peaks = np.empty_like(masses), np.zeros_like(masses)
    excess[order] = masses - beside
    np.add.at(peaks, (view, row), size)
    chance = MAD_TO_DEVIATION * np.median(np.abs(excess), axis=0)
    return ((np.abs(peaks) > 3 * chance) & (excess * peaks < 0.5 * peaks**2))[view, row]
