"""Qi et al. 2015: ART with TV, TpV and adaptive TpV, the last also with FISTA."""

import numpy as np

from fewview.compute.resample import resample
from fewview.evaluation.papers.lab import Case, Lab, errors, window
from fewview.methods.art_atpv import exponent_map
from fewview.model.grid import Grid
from fewview.model.result import Result
from fewview.simulation.scans import simulate

METHODS = {
    "ART": ("art", "paper"),
    "ART-TV": ("art-tv", "qi-2015"),
    "ART-TpV": ("art-tpv", "paper"),
    "ART-ATpV": ("art-atpv", "paper"),
    "ART-ATpV-FISTA": ("art-atpv", "paper-fista"),
}


def _compare(
    lab: Lab, cases: dict[str, Case], name: str, caption: str, plain: int, fista: int
) -> None:
    """Run the five methods on each case, and write everything that the paper shows of them."""
    lab.expect(len(cases) * len(METHODS))
    rows, images, curves, profiles, exponents = [], {}, {}, {}, {}
    for title, case in cases.items():
        results: dict[str, Result] = {}
        for label, (method, preset) in METHODS.items():
            iterations = fista if "FISTA" in label else plain
            results[label] = lab.run(case, method, iterations, preset=preset)
            rows.append(
                {"data": title, "method": label, "iterations": lab.iterations(iterations)}
                | case.score(results[label], "mae", "rmse", "seconds")
            )
        images[title], curves[title] = case.images(results), errors(results)
        profiles[title] = {k: v[len(v) // 2] for k, v in images[title].items() if k != "ART"}
        exponents[title] = exponent_map(results["ART-ATpV"])
    lab.report.table(name, caption, rows)
    lab.report.image_rows(name, caption, images, window(case.truth))
    lab.report.profiles(f"{name}-profiles", "The middle row", profiles)
    lab.report.curves(f"{name}-convergence", "Convergence", curves, "RMSE")
    lab.report.images(f"{name}-exponent", "The exponent p of ART-ATpV", exponents, (0.5, 1), 2)


def shepp_logan(lab: Lab) -> None:
    names = {"no noise": "qi-2015", "0.2 % noise": "qi-2015-noisy"}
    cases = {title: lab.case(lab.setup(name)) for title, name in names.items()}
    _compare(lab, cases, "shepp-logan", "Shepp-Logan from 20 views (Figures 3 to 5)", 200, 50)


def exponent_settings(lab: Lab) -> None:
    """What the paper leaves open, varied to see whether any choice puts ATpV ahead of TpV."""
    varied = {
        "filter_width": (0.5, 2.0),
        "filter_contrast": (0.02, 0.5),
        "contrast": (0.3, 0.1, 0.03),
        "epsilon": (1e-5,),
    }
    lab.expect(sum(map(len, varied.values())))
    case, rows = lab.case(lab.setup("qi-2015-noisy")), []
    for name, values in varied.items():
        for value in values:
            result = lab.run(case, "art-atpv", 50, preset="paper-fista", **{name: value})
            rows.append({"parameter": name, "value": value} | case.score(result, "mae", "rmse"))
    lab.report.table(
        "exponent-settings", "ART-ATpV-FISTA with one setting changed, with noise", rows
    )


def forbild(lab: Lab) -> None:
    cases = {"FORBILD, exact, 0.2 % noise": lab.case(lab.setup("qi-2015-forbild"))}
    _compare(lab, cases, "forbild", "The FORBILD head from 20 views (Figure 6)", 200, 50)


def head_slice(lab: Lab) -> None:
    if lab.data is None:
        return
    setup, (image, grid) = lab.setup("qi-2015").with_views(40), lab.data
    section = image[len(image) // 2] if image.ndim == 3 else image
    # The slice is scaled to fill the paper's field, and to a peak of 1.
    field = setup.grid.shape[0] * setup.grid.spacing[0]
    stretch = field / np.multiply(section.shape, grid.spacing[-2:]).max()
    placed = Grid(section.shape, [size * stretch for size in grid.spacing[-2:]])
    truth = resample(section, placed, setup.grid)
    truth = truth / np.abs(truth).max()
    case = Case(truth, simulate(truth, setup.geometry, setup.grid, hounsfield=False), setup.grid)
    _compare(lab, {"head": case}, "head", "A head slice from 40 views (Figure 7)", 50, 20)


EXPERIMENTS = (shepp_logan, exponent_settings, forbild, head_slice)
