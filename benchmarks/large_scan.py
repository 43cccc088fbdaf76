"""What docs/clusters.md reports: memory and time beyond a cap, and slabs against the whole.

python benchmarks/large_scan.py scaling    needs 6 GB of disk, and a Unix system
python benchmarks/large_scan.py seams
python benchmarks/large_scan.py rates
python benchmarks/large_scan.py plans
"""

import argparse
import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np

import fewview as fv
from fewview.cli.console import table
from fewview.pipeline.job import Job
from fewview.pipeline.layout import layout_for
from fewview.pipeline.running import reconstruct_file

WIDTH = 256


def scaling(folder: Path, options: argparse.Namespace) -> list[dict]:
    """The command under a memory cap, on a stack and on one with ten times the slices."""
    rows = []
    for slices in (options.slices // 10, options.slices):
        scan = tall_stack(folder / "scan.npy", slices)
        line = (
            f"--angles 0:180 --no-counts --no-find-axis --views 16 --memory {options.memory} "
            "--method tv --directions 3 --iterations 4 --threads 1 --overwrite --json"
        )
        command = [sys.executable, "-m", "fewview", "reconstruct", scan, "-o", folder / "out.zarr"]
        with subprocess.Popen([*command, *line.split()], stdout=subprocess.PIPE) as process:
            printed, (*_, usage) = process.stdout.read(), os.wait4(process.pid, 0)
        rows.append(
            {
                "slices": slices,
                "scan_MB": round(scan.stat().st_size / 1e6),
                "volume_MB": round(4 * slices * WIDTH**2 / 1e6),
                "slabs": json.loads(printed)["slabs"],
                "peak_MB": round(usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6),
                "cpu_seconds": round(usage.ru_utime + usage.ru_stime, 1),
            }
        )
    return rows


def tall_stack(path: Path, slices: int) -> Path:
    """A phantom repeated along z, written view by view."""
    geometry = fv.ParallelBeam(angles_deg=np.arange(WIDTH) * 180 / WIDTH, rows=16, columns=WIDTH)
    phantom = fv.phantoms.ellipses("abdomen", geometry.default_grid(), physical=True)
    header = {"descr": "<f4", "fortran_order": False, "shape": (WIDTH, slices, WIDTH)}
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        for view in fv.simulate(phantom, geometry, photons=1e6).data:
            np.resize(view, (slices, WIDTH)).tofile(file)
    return path


def seams(folder: Path, options: argparse.Namespace) -> list[dict]:
    """Four slabs against the whole, with the same parameters and with each choosing its own."""
    detector = {"angles_deg": np.arange(31) * 360 / 31, "rows": 128, "columns": 96}
    beams = {"stack": fv.ParallelBeam(pitch=1.0, **detector)}
    for degrees in (10, 30):
        far = 1.5 * 64 / np.tan(np.radians(degrees / 2))
        beams[f"cone of {degrees} degrees"] = fv.ConeBeam(
            pitch=1.5, source_to_axis=far / 1.5, source_to_detector=far, **detector
        )
    rows = []
    for name, geometry in beams.items():
        phantom = fv.phantoms.ellipses("shepp-logan", geometry.default_grid(), physical=True)
        fv.write(path := folder / "scan.tif", scan := fv.simulate(phantom, geometry, photons=1e6))
        for method in options.methods.split(","):
            found = reconstruct_file(
                path, folder / "out.tif", {"method": method}, slab=32, overwrite=True
            )
            same, own = (
                slice_differences(found.image, fv.reconstruct(scan, method, **parameters).image)
                for parameters in (found.parameters, {})
            )
            rows.append(
                {
                    "beam": name,
                    "method": method,
                    "same_%": f"{np.sqrt(np.mean(same**2)):.3f}",
                    "worst_slice_%": f"{same.max():.3f}",
                    "own_%": f"{np.sqrt(np.mean(own**2)):.3f}",
                    "seam_%": f"{100 * found.report['slabs']['seam']:.3f}",
                }
            )
    return rows


def slice_differences(image: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """The RMS difference in each slice, in percent of the whole volume's RMS."""
    squares = np.mean(np.square(np.asarray(image) - whole), axis=(1, 2))
    return 100 * np.sqrt(squares / np.mean(np.square(whole)))


def plans(folder: Path, options: argparse.Namespace) -> list[dict]:
    """How tv cuts 2048 x 2048 x 2048 voxels from 60 views. Nothing is reconstructed."""
    detector = {"angles_deg": np.arange(60) * 6, "rows": 2048, "columns": 2048}
    far = 1024 / np.tan(np.radians(5))
    cone = fv.ConeBeam(source_to_axis=far / 2, source_to_detector=far, **detector)
    rows = []
    for geometry, gigabytes in itertools.product(
        (fv.ParallelBeam(**detector), cone), (16, 64, 128)
    ):
        job = Job(geometry, geometry.default_grid(), "tv", {})
        row = {"beam": geometry.beam, "memory_GB": gigabytes, "whole_GB": job.memory() // 10**9}
        worker = SimpleNamespace(count=lambda: 1, room=lambda size=gigabytes: size * 10**9)
        try:
            parts = layout_for(job, worker, 256, None).slabs(job)
        except fv.FewviewError:
            rows.append(row | {"slabs": "none fits"})
        else:
            factor = sum(len(part.solved) for part in parts) / 2048
            rows.append(row | {"slabs": len(parts), "work_factor": round(factor, 2)})
    return rows


def rates(folder: Path, options: argparse.Namespace) -> list[dict]:
    """One core's time on 16 slices of 2048 x 2048, and what that makes for all 2048."""
    fv.set_threads(1)
    views, slices, width = 60, 16, 2048
    geometry = fv.ParallelBeam(angles_deg=np.arange(views) * 3, rows=slices, columns=width)
    scan = fv.Scan(np.random.default_rng(0).random(geometry.shape, np.float32), geometry)
    for method in ("fbp", "tv"):  # compile
        fv.reconstruct(scan, method, grid=fv.Grid((slices, 32, 32), (1, 64, 64)))
    began = time.process_time()
    fv.reconstruct(scan, "fbp")
    seconds, ends = {"fbp": time.process_time() - began}, []
    for progress in fv.Reconstruction(scan, "tv", iterations=3):
        ends += [time.process_time()] * (progress.fraction > 0)
    seconds["tv, one iteration"] = (ends[-1] - ends[0]) / (len(ends) - 1)
    return [
        {"work": name, "cpu_seconds": value, "core_hours_for_2048": value * width / slices / 3600}
        for name, value in seconds.items()
    ]


def main() -> None:
    parts = {part.__name__: part for part in (scaling, seams, rates, plans)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=parts)
    parser.add_argument("--slices", type=int, default=10_000)
    parser.add_argument("--memory", default="600MB")
    parser.add_argument("--methods", default="fbp,tv")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        print(table(parts[options.part](Path(folder), options)))


if __name__ == "__main__":
    main()
