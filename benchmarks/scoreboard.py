"""Image quality from few views, in dB: ``python benchmarks/scoreboard.py [GROUP ...]``.

It needs the ``benchmark`` extra and the public scans (FEWVIEW_DATA).
"""

import sys
import warnings

import numpy as np
from peers import svmbir_image
from scoreboard_cases import GROUPS, Case
from timing import print_table

import fewview as fv

PAPERS = ("sirt-tv", "art-tv", "art-mdatv", "art-atpv", "adtvm")


def score(case: Case, method: str, **parameters: float) -> float:
    return case.psnr(fv.reconstruct(case.scan, method, grid=case.grid, **parameters).image)


def swept_tv(case: Case) -> float:
    """Climb over weights a factor of two apart, judged against the reference."""
    default = fv.reconstruct(case.scan, "tv", grid=case.grid)
    weight, scores = default.parameters["weight"], {0: case.psnr(default.image)}
    while True:
        best = max(scores, key=scores.get)
        untried = [
            power for power in (best - 1, best + 1) if power not in scores and abs(power) < 8
        ]
        if not untried:
            return scores[best]
        scores[untried[0]] = score(case, "tv", weight=weight * 2.0 ** untried[0])


def row(case: Case, gains: list[float]) -> list[str]:
    flat = case.grid.ndim == 2
    # svmbir has no cone beam, and the methods that go ray by ray take minutes on a volume.
    svmbir = f"{case.psnr(svmbir_image(case.scan, case.grid)):.1f}" if flat else "–"
    paper, name = max((score(case, name), name) for name in (PAPERS if flat else PAPERS[:1]))
    tv, image = swept_tv(case), fv.reconstruct(case.scan, grid=case.grid).image
    gains.append(case.psnr(image) - tv)
    mcc = "" if case.segmentation is None else f"{fv.metrics.mcc(image, case.segmentation):.4f}"
    return [
        case.name,
        f"{score(case, 'fbp'):.1f}",
        f"{score(case, 'sirt'):.1f}",
        svmbir,
        f"{paper:.1f} `{name}`",
        f"{tv:.2f}",
        f"**{case.psnr(image):.2f}**",
        f"{gains[-1]:+.2f}",
        mcc,
    ]


if __name__ == "__main__":
    warnings.simplefilter("always", UserWarning)
    gains: list[float] = []
    print_table(
        [
            "Scan",
            "FBP",
            "SIRT",
            "svmbir",
            "Best of the papers'",
            "Swept `tv`",
            "`auto`",
            "Gain",
            "MCC",
        ],
        (row(case, gains) for group in sys.argv[1:] or GROUPS for case in GROUPS[group]()),
    )
    print(f"\nGain of auto over the swept tv: mean {np.mean(gains):+.2f}, least {min(gains):+.2f}")
