"""How long one method takes on each paper's 2D experiment, and how each does on measured views.

python benchmarks/papers.py            the papers' experiments, beside the published times
python benchmarks/papers.py FOLDER     15 views of FOLDER/htc2022/htc2022_ta_full.mat, with defaults
"""

import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

import fewview as fv
from fewview.evaluation.papers.setups import SETUPS
from fewview.methods.framework.registry import all_methods

# Set-up, method, arguments beyond the paper's preset, and the published seconds.
EXPERIMENTS: list[tuple[str, str, dict[str, Any], float | None]] = [
    ("li-2014", "art-tv", {}, 43.15),
    ("li-2014", "art-atv", {}, 45.44),
    ("li-2014", "art-mdatv", {}, 95.30),
    ("qi-2015", "art-atpv", {}, None),
    ("qi-2015", "art-atpv", {"fista": True, "iterations": 50}, None),
    ("deng-2016", "pisptv", {}, None),
    ("hsieh-2019", "sirt-tv", {"directions": 8, "iterations": 2000}, 2000 * 0.15),
    ("yan-2015", "sart-tv", {"iterations": 500}, 856.158),
    ("yan-2015", "adtvm", {"iterations": 500}, 508.376),
    ("yan-2015", "nufft-adm", {"iterations": 500}, 51.863),
]


def timed(scan: fv.Scan, method: str, **arguments: Any) -> tuple[fv.Result, float]:
    """A run and its seconds, after a short one that loads the kernels."""
    short = {"iterations": 1} if method != "fbp" else {}
    fv.reconstruct(scan, method, **arguments | short)
    began = time.perf_counter()
    return fv.reconstruct(scan, method, **arguments), time.perf_counter() - began


def experiments() -> None:
    print("| Set-up | Method | Iterations | Seconds | Paper |\n|---|---|---|---|---|")
    for name, method, arguments, published in EXPERIMENTS:
        setup = SETUPS[name]
        if method == "pisptv":
            shape = setup.grid.shape
            arguments = {"priors": [fv.phantoms.abdomen(shape, lesion=r / 128) for r in (8, 10)]}
        scan = setup.simulate()[1]
        result, seconds = timed(scan, method, grid=setup.grid, preset="paper", **arguments)
        label = f"`{method}`{' with FISTA' * ('fista' in arguments)}"
        paper = f"{published:.0f}" if published else ""
        print(f"| {name} | {label} | {len(result.history)} | {seconds:.1f} | {paper} |", flush=True)


def measured(folder: Path) -> None:
    scan = fv.read_scan(folder / "htc2022_ta_full.mat").select(range(0, 720, 48))
    grid = fv.Grid((512, 512), 0.148322)
    saved = scipy.io.loadmat(folder / "htc2022_ta_full_recon_fbp.mat")
    [reference] = (value / grid.spacing[0] for value in saved.values() if np.ndim(value) == 2)
    print("| Method | PSNR (dB) | Seconds |\n|---|---|---|")
    for name, method in all_methods().items():
        if method.group != "Recommended" and name not in ("tv", "piccs"):
            result, seconds = timed(scan, name, grid=grid)
            psnr = fv.metrics.compare(result.image, reference)["psnr"]
            print(f"| `{name}` | {psnr:.1f} | {seconds:.1f} |", flush=True)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measured(Path(sys.argv[1]) / "htc2022")
    else:
        experiments()
