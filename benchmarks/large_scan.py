"""What docs/clusters.md reports: memory and time beyond a cap, and slabs against the whole.

python benchmarks/large_scan.py scaling    needs 6 GB of disk, and a Unix system
python benchmarks/large_scan.py seams
python benchmarks/large_scan.py rates
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import fewview as fv
from fewview.batch.files import reconstruct_file
from fewview.cli.console import table

WIDTH = 256


def scaling(folder: Path, options: argparse.Namespace) -> list[dict]:
    """The command under a memory cap, on a stack and on one with ten times the slices."""
    rows = []
    for slices in (options.slices // 10, options.slices):
        scan = tall_stack(folder / "scan.npy", slices)
        line = (
            f"--angles 0:180 --no-counts --no-find-axis --views 32 --memory {options.memory} "
            "--method tv --iterations 5 --threads 1 --overwrite --json"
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
    """Four slabs against the whole volume, each with its default parameters."""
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
            whole = fv.reconstruct(scan, method).image
            found = reconstruct_file(
                path, folder / "out.tif", {"method": method}, slab=32, overwrite=True
            )
            squares = np.mean(np.square(np.asarray(found.image) - whole), axis=(1, 2))
            percent = 100 * np.sqrt(squares / np.mean(np.square(whole)))
            rows.append(
                {
                    "beam": name,
                    "method": method,
                    "difference_%": f"{np.sqrt(np.mean(percent**2)):.3f}",
                    "worst_slice_%": f"{percent.max():.3f}",
                    "seam_%": f"{100 * found.report['slabs']['seam']:.3f}",
                }
            )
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
    parts = {part.__name__: part for part in (scaling, seams, rates)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=parts)
    parser.add_argument("--slices", type=int, default=10_000)
    parser.add_argument("--memory", default="600MB")
    parser.add_argument("--methods", default="fbp,sirt,tv,auto")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        print(table(parts[options.part](Path(folder), options)))


if __name__ == "__main__":
    main()
