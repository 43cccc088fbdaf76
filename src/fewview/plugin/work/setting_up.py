"""From frames to a scan: the steps of ``read_scan`` and a ``Preparation``, for a layer."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from fewview.io import reading
from fewview.io.angles import AngleList
from fewview.io.raw import RawScan
from fewview.model.errors import FewviewError
from fewview.model.geometry import Geometry
from fewview.model.provenance import Provenance
from fewview.model.scan import Scan
from fewview.plugin.layers.snapshot import Snapshot
from fewview.plugin.work.monitor import Monitor

EDGES = "edges"
"""As a ``flat``: take the open beam from the detector's sides, even if the file has flats."""

# These leave every view and column where it is, so an axis found after them holds before them.
_CORRECTIONS = (
    *("repair_pixels", "outlier_threshold", "subtract_air", "air_level", "air_per_view"),
    *("remove_rings", "ring_width", "beam_hardening"),
)


@dataclass(frozen=True, eq=False)
class SetUp:
    """How a scan is made from frames.

    Attributes:
        path: The file from which ``read_raw`` gives ``raw``, if there is one.
        keywords: Those of ``read_scan`` that the user gave.
        preparation: The fields of ``Preparation`` that the user set.
    """

    raw: RawScan
    path: str | None = None
    keywords: Mapping[str, Any] = field(default_factory=dict)
    preparation: Mapping[str, Any] = field(default_factory=dict)

    @staticmethod
    def of(layer: Snapshot, path: str | None = None) -> "SetUp":
        """What made a layer, or a fresh start from its values. ``path`` is where napari read it."""
        if (known := set_up_behind(layer)) is not None:
            return known
        if layer.kind == "scan":
            geometry = layer.geometry
            stated = geometry.to_dict() | {"counts": False, "photons": layer.entry["photons"]}
            if layer.entry["provenance"].get("axis_known") is False:
                del stated["axis_column"]
            raw = RawScan(
                frames=layer.data,
                keywords={"view_axis": 0} | {n: v for n, v in stated.items() if v is not None},
                provenance=layer.entry["provenance"],
                angle_list=AngleList.of(geometry.angles_deg),
            )
            return SetUp(raw)
        if path is not None:
            # napari's own reader leaves out what the file and its neighbours say about the frames.
            with suppress(FewviewError):
                if (raw := reading.read_raw(path, lazy=True)).frames.shape == layer.data.shape:
                    return SetUp(replace(raw, frames=layer.data), str(Path(path).absolute()))
        return SetUp(RawScan(frames=layer.data, provenance=Provenance(source=layer.name)))

    def geometry(self) -> Geometry:
        """The geometry before any preparation. No frame is read."""
        import dask.array as da

        blank = replace(self.raw, frames=da.zeros(self.raw.frames.shape, chunks=-1))
        given = {n: v for n, v in self.keywords.items() if n not in ("flat", "dark")}
        return reading.scan_from_raw(blank, **given | {"counts": False}).geometry

    def resolved(self) -> "SetUp":
        """With a number in place of ``EDGES``, as ``read_scan`` takes it."""
        from fewview.preparation.counts import open_beam

        if not isinstance(flat := self.keywords.get("flat"), str) or flat != EDGES:
            return self
        return self.given(flat=open_beam(np.moveaxis(self.raw.frames, self.view_axis, 0)))

    def given(self, **keywords: Any) -> "SetUp":
        return replace(self, keywords={**self.keywords, **keywords})

    @property
    def view_axis(self) -> int:
        return self.keywords.get("view_axis", self.raw.keywords.get("view_axis", 0))

    def scan(self, monitor: Monitor | None = None, *, uncut: bool = False) -> Scan:
        """With ``uncut``, nothing is cropped, binned, padded or left out."""
        scan = reading.scan_from_raw(self.raw, **self.resolved().keywords)
        steps = {n: v for n, v in self.preparation.items() if not uncut or n in _CORRECTIONS}
        if steps:
            from fewview.preparation.chain import Preparation

            scan = Preparation(**steps).apply(scan, monitor.report if monitor else None)
        scanned = scan.provenance.get("object")
        if scanned and scan.geometry.shape[1:] != self.raw.frames.shape[1:]:
            # The voxels of a simulated object no longer suit the detector.
            scan = scan.replace(provenance={**scan.provenance, "object": {**scanned, "grid": None}})
        return scan


def set_up_behind(layer: Snapshot) -> SetUp | None:
    """What made a layer's values, unless it has been given others since."""
    return layer.entry.get("set_up") if layer.entry.get("data_id") == id(layer.data) else None


def guess_view_axis(frames: Any) -> int:
    """Every view sees the whole object, so along that axis the sums change least."""
    if not isinstance(frames, np.ndarray):
        return 0
    thinned = frames[tuple(slice(None, None, 1 + n // 128) for n in frames.shape)]
    values = np.nan_to_num(thinned.astype(np.float64), posinf=0, neginf=0)
    spreads = []
    for axis, n in enumerate(values.shape):
        slices = np.moveaxis(values, axis, 0).reshape(n, -1)
        # Copies of one row have equal sums too, and so do rows that differ only by noise.
        turns = n > 2 and (slices != slices[0]).any()
        spreads.append(max(slices.mean(axis=1).std(), 2e-3 * values.std()) if turns else np.inf)
    # Stacks nearly always have their views first, and a cylinder's rows are alike too.
    spreads[0] /= 2 if frames.ndim == 2 else 50
    return int(np.argmin(spreads))


def guess_counts(raw: RawScan, view_axis: int) -> bool:
    from fewview.preparation.counts import looks_like_counts

    if (stated := raw.keywords.get("counts")) is not None:
        return stated
    fields = raw.flat is not None or raw.dark is not None
    return fields or looks_like_counts(np.moveaxis(raw.frames, view_axis, 0))


def account(scan: Scan) -> str:
    """What was assumed and repaired, in sentences."""
    steps = scan.provenance.get("preparation", [])
    repaired = [step["repaired"] for step in steps if step.get("repaired") is not None]
    count = [f"{sum(repaired)} values were repaired."] if repaired else []
    unknown = scan.provenance.get("axis_known") is False
    axis = ["These views cannot tell where the axis is; it is in the middle."] if unknown else []
    return " ".join([*scan.provenance.get("notes", []), *count, *axis])
