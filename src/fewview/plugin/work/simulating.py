"""Scanning a phantom or a layer."""

import math

from fewview.pipeline.simulating import Simulation
from fewview.plugin.layers.building import LayerData, image_data, sample_of, scan_data
from fewview.plugin.layers.snapshot import Snapshot
from fewview.plugin.work.monitor import Monitor


def is_opaque(layer: Snapshot, photons: float) -> bool:
    """Whether values such as grey levels, taken for attenuation, would stop all the photons."""
    values = sample_of(layer.data)
    if layer.water is not None or not values.size:
        return False
    width = max(abs(n * step) for n, step in zip(layer.data.shape, layer.scale, strict=True))
    # The longest line integral of most objects is two to three times the mean one.
    return bool(3 * values.clip(0).mean() * width > math.log(photons))


def run_simulation(wanted: Simulation, monitor: Monitor) -> list[LayerData]:
    """The layers to add: a phantom's ground truth, and the scan."""
    monitor.report(None, "projecting")
    layers = [scan_data(wanted.scan(), f"{wanted.name} scan")]
    if wanted.image is None:
        layers.insert(0, image_data(wanted.truth, wanted.centred, f"{wanted.name} truth", "truth"))
    return layers
