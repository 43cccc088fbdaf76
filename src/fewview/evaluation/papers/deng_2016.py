"""Deng et al. 2016: split-Bregman TV with prior images, and calibration by LLE."""

from typing import Any

import numpy as np

from fewview.evaluation.metrics import global_ssim
from fewview.evaluation.papers.lab import Case, Lab, errors, window
from fewview.evaluation.papers.setups import Setup
from fewview.model.checks import Array
from fewview.model.result import Result
from fewview.preparation.calibration import calibrate

# The views and the lesion's radius in pixels, in the two earlier scans and the present one.
VISITS = ((180, 8), (90, 10), (30, 12))
# Table 1: RMSE and SSIM.
ABDOMEN = {"TV, paper's values": (0.0303, 0.9877), "PISPTV, paper's values": (0.0106, 0.9985)}
MEASURED = {"TV, paper's values": (0.0414, 0.9696), "PISPTV, paper's values": (0.0107, 0.9971)}


def _methods(lab: Lab, case: Case, priors: list[Array], iterations: int) -> dict[str, Result]:
    given: dict[str, Any] = {"priors": priors, "register_priors": False}
    return {
        "TV, paper's values": lab.run(case, "pisptv", iterations, preset="paper"),
        "PISPTV, paper's values": lab.run(case, "pisptv", iterations, preset="paper", **given),
        "TV, defaults": lab.run(case, "pisptv", 50),
        "PISPTV, defaults": lab.run(case, "pisptv", 50, **given),
        "PICCS, defaults": lab.run(case, "piccs", 50, **given),
    }


def _row(case: Case, result: Result, published: tuple[float, float] | None) -> dict[str, Any]:
    score, (rmse, ssim) = case.score(result), published or (None, None)
    return {
        "rmse": score["rmse"] / float(case.truth.max()),
        "paper rmse": rmse,
        "ssim": global_ssim(result.image, case.truth),
        "paper ssim": ssim,
        "seconds": score["seconds"],
    }


def lesion_radius(image: Array) -> float:
    """From the area that is nearer the lesion's value than the liver's; in pixels of a 256 grid."""
    y, x = ((np.arange(n) + 0.5) * 2 / n - 1 for n in image.shape)
    near = np.hypot(x + 0.47, y[:, None] + 0.07) < 0.125
    return float(np.sqrt(np.count_nonzero(near & (image < 0.525)) / np.pi) * 256 / len(image))


def _visits(lab: Lab, setup: Setup) -> tuple[Case, list[Array]]:
    *earlier, case = (
        lab.case(setup.with_views(views).replace(options={"lesion": radius / 128}), seed=views)
        for views, radius in VISITS
    )
    # Data from the projector itself can be fitted exactly.
    weight = None if setup.exact else 0.0
    return case, [lab.run(each, "pisptv", 50, weight=weight).image for each in earlier]


def growing_lesion(lab: Lab) -> None:
    lab.expect(14)
    setup = lab.setup("deng-2016")
    rows, images, differences, curves, profiles = [], {}, {}, {}, {}
    for data, variant in {
        "projector": setup,
        "exact, 0.3 % noise": setup.replace(exact=True, noise=0.003),
    }.items():
        case, priors = _visits(lab, variant)
        results = _methods(lab, case, priors, 50)
        for name, result in results.items():
            row = _row(case, result, None if variant.exact else ABDOMEN.get(name))
            rows.append(
                {"data": data, "method": name, "lesion radius": lesion_radius(result.image)} | row
            )
        images[data], curves[data] = case.images(results), errors(results)
        differences[data] = {name: each.image - case.truth for name, each in results.items()}
        lines = (images[data] | {"The later prior": priors[-1]}).items()
        profiles[data] = {
            k: v[round(0.465 * len(v)), len(v) // 6 : 3 * len(v) // 8] for k, v in lines
        }
    caption = "30 views, with priors whose lesions have radii of 8 and 10; it is now 12 (Table 1)"
    lab.report.table("abdomen", caption, rows)
    lab.report.image_rows("abdomen", "Figures 4 and 5", images, (0.3, 0.7))
    lab.report.image_rows(
        "abdomen-errors", "Differences from the truth", differences, (-0.05, 0.05)
    )
    lab.report.profiles("abdomen-profiles", "A row through the lesion", profiles)
    lab.report.curves("abdomen-convergence", "Convergence", curves, "RMSE")


def calibration(lab: Lab) -> None:
    """Each fault on its own, from noisy exact line integrals, with the image unknown."""
    setup = lab.setup("deng-2016").with_views(30 if lab.quick else 90)
    setup = setup.replace(exact=True, physical=True, photons=1e6)
    nominal = setup.geometry
    jitter = np.random.default_rng(0).standard_normal(nominal.views)
    faults = {
        "axis_column": 2.6,
        "tilt_deg": 2.0,
        "source_to_detector": 60.0,
        "source_to_axis": 40.0,
        "angles_deg": 0.5 * (jitter - jitter.mean()) / jitter.std(),
    }
    lab.expect(len(faults))
    pictures: dict[str, Array] = {}
    rows = []
    for name, fault in list(faults.items())[: 1 if lab.quick else None]:
        lab.tick(name)
        # Moving the source changes its distance to the detector too.
        moved = {name, "source_to_detector"} if name == "source_to_axis" else {name}
        true = nominal.replace(**{each: getattr(nominal, each) + fault for each in moved})
        found = calibrate(
            setup.replace(geometry=true).simulate()[1].replace(geometry=nominal), name
        )
        left = getattr(found.scan.geometry, name) - getattr(true, name)
        before, after = (float(np.sqrt(np.mean(np.square(each)))) for each in (fault, left))
        rows.append({"parameter": name, "error before": before, "error after": after})
        pictures |= {f"{name}, before": found.before, f"{name}, after": found.after}
    lab.report.table(
        "calibration", f"LLE on {nominal.views} views of 1e6 photons (RMS errors)", rows
    )
    lab.report.images("calibration", "Calibration", pictures, window(found.after), 4)


def measured_scan(lab: Lab) -> None:
    """As in the paper, the first prior is also the standard that the result is measured against."""
    if lab.data is None:
        return
    lab.expect(8)
    full = lab.measured()
    half, quarter, ninth = (full.with_views(full.scan.geometry.views // n) for n in (2, 4, 9))
    priors = [lab.run(each, "pisptv", 20).image for each in (full, half, quarter)]
    case = Case(priors[0], ninth.scan, full.grid)
    results = _methods(lab, case, priors, 10)
    rows = [
        {"method": name} | _row(case, each, MEASURED.get(name)) for name, each in results.items()
    ]
    images = case.images(results, "Standard")
    lab.report.table("measured", f"{case.scan.geometry.views} measured views (Table 1)", rows)
    lab.report.images("measured", "Figures 6 and 7", images, window(case.truth), 6)
    lines = {name: image[len(image) // 2] for name, image in images.items()}
    lab.report.profiles("measured-profiles", "Figure 8", {"The middle row": lines})


EXPERIMENTS = (growing_lesion, calibration, measured_scan)
