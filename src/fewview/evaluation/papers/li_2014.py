"""Li et al. 2014: ART with TV, ATV and MDATV, each by gradient descent and by NESTA."""

import itertools
from typing import Any

import numpy as np

from fewview.evaluation.papers.lab import Case, Lab, errors, window
from fewview.evaluation.papers.planning import best_weight, edge_count, views_needed
from fewview.model.result import Result

VIEWS = (11, 13, 15)
PENALTIES = ("tv", "atv", "mdatv")
VARIANTS = tuple(itertools.product(PENALTIES, ("gd", "nesta")))
SETUPS = {"none": "li-2014", "1e5 photons": "li-2014-noisy"}
# Tables 1 and 2: by noise and penalty, for each number of views.
STEPS = {
    "none": {"tv": (44, 47, 51), "atv": (18, 20, 25), "mdatv": (4, 4, 4)},
    "1e5 photons": {"tv": (44, 44, 46), "atv": (17, 20, 24), "mdatv": (4, 4, 3)},
}
# Table 3: by noise and number of views, for each variant.
SECONDS = {
    "none": (
        (43.15, 59.20, 45.44, 58.75, 84.41, 95.30),
        (51.44, 69.29, 53.27, 68.88, 99.53, 118.68),
        (58.26, 74.75, 59.57, 75.37, 114.43, 137.35),
    ),
    "1e5 photons": (
        (45.67, 59.83, 47.02, 60.04, 84.57, 96.14),
        (51.49, 67.90, 52.84, 68.13, 100.07, 115.10),
        (58.79, 76.39, 60.26, 74.62, 114.24, 131.08),
    ),
}


def _six_methods(lab: Lab, case: Case, noise: str = "none", views: int = 11) -> dict[str, Result]:
    return {
        f"{penalty}-{minimizer}".upper(): lab.run(
            case,
            f"art-{penalty}",
            100,
            preset="paper",
            minimizer=minimizer,
            weight=STEPS[noise][penalty][VIEWS.index(views)],
            descent_steps=20 if minimizer == "gd" else None,
        )
        for penalty, minimizer in VARIANTS
    }


def exact_reconstruction_rule(lab: Lab) -> None:
    case = lab.case(lab.setup("li-2014"))
    views = views_needed(case.truth, case.scan.geometry.columns)
    rows = [
        {"quantity": "Non-zero gradients", "ours": edge_count(case.truth), "paper": 1743},
        {"quantity": "Views needed", "ours": views, "paper": 15},
    ]
    lab.report.table("views-needed", "The exact-reconstruction rule", rows)


def few_views(lab: Lab) -> None:
    lab.expect(len(SETUPS) * len(VIEWS) * len(VARIANTS))
    rows, images, curves, profiles = [], {}, {}, {}
    for (noise, name), views in itertools.product(SETUPS.items(), VIEWS):
        case = lab.case(lab.setup(name).with_views(views))
        results = _six_methods(lab, case, noise, views)
        published = SECONDS[noise][VIEWS.index(views)]
        for (method, result), seconds in zip(results.items(), published, strict=True):
            rows.append(
                {"noise": noise, "views": views, "method": method}
                | case.score(result, "relative_error", "uqi", "seconds")
                | {"paper seconds": seconds}
            )
        if views != 13:
            title, size = f"{views} views, noise: {noise}", np.sqrt(np.mean(case.truth**2))
            images[title] = {k: v / case.truth.max() for k, v in case.images(results).items()}
            curves[title] = {label: rmse / size for label, rmse in errors(results).items()}
            profiles[title] = {k: v[:, v.shape[1] // 2 - 1] for k, v in images[title].items()}
    lab.report.table("few-views", "Few views, after 100 iterations (Table 3, Figure 14)", rows)
    lab.report.image_rows("few-views", "Figures 6 and 7", images, (0, 1))
    lab.report.profiles("profiles", "The middle column (Figures 8 to 11)", profiles)
    lab.report.curves("convergence", "Figures 12 and 13", curves, "Relative error")


def step_search(lab: Lab) -> None:
    _step_table(lab, 1, "none")


def step_search_with_noise(lab: Lab) -> None:
    _step_table(lab, 2, "1e5 photons")


def _step_table(lab: Lab, number: int, noise: str) -> None:
    cases = list(itertools.product(VIEWS[:1] if lab.quick else VIEWS, PENALTIES))
    lab.expect(2 * len(cases))
    rows = [_searched(lab, noise, *case) for case in cases]
    lab.report.table(f"table-{number}", f"Table {number}: GD's best step, noise: {noise}", rows)


def _searched(lab: Lab, noise: str, views: int, penalty: str) -> dict[str, Any]:
    case = lab.case(lab.setup(SETUPS[noise]).with_views(views))
    method, published = f"art-{penalty}", STEPS[noise][penalty][VIEWS.index(views)]
    shared: dict[str, Any] = {"preset": "paper", "minimizer": "gd", "descent_steps": 20}
    lab.tick(method)
    limits, iterations = (published / 4, published * 4), lab.iterations(100)
    step = best_weight(
        case.scan, case.truth, method, limits, grid=case.grid, iterations=iterations, **shared
    )
    row = {"views": views, "penalty": penalty.upper(), "step": step, "paper step": published}
    return row | case.score(lab.run(case, method, 100, weight=step, **shared), "relative_error")


def limited_angle(lab: Lab) -> None:
    """The paper describes this style of scan but shows no results. The rays lie near horizontal."""
    lab.expect(len(VARIANTS))
    case = lab.case(lab.setup("li-2014").with_geometry(angles_deg=np.linspace(30, 150, 15)))
    results, caption = _six_methods(lab, case, views=15), "15 views over 120°"
    rows = [{"method": name} | case.score(each, "relative_error") for name, each in results.items()]
    lab.report.table("limited-angle", caption, rows)
    lab.report.images("limited-angle", caption, case.images(results), window(case.truth), 7)


def wide_fan(lab: Lab) -> None:
    """The paper leaves grouping by direction to future work."""
    lab.expect(3)
    setup = lab.setup("li-2014").with_views(15)
    pitch = 1.4 * setup.geometry.column_pitch
    case = lab.case(setup.with_geometry(source_to_axis=200, source_to_detector=400, pitch=pitch))
    rows = []
    for groups in (0, 15, 30):
        result = lab.run(case, "art-mdatv", 100, preset="paper", groups=groups)
        label = f"{groups} directions" if groups else "By view"
        rows.append({"groups": label} | case.score(result, "relative_error"))
    lab.report.table("wide-fan", "MDATV-NESTA on 15 views of an 80° fan", rows)


def measured_scan(lab: Lab) -> None:
    if lab.data is None:
        return
    lab.expect(6)
    case = lab.measured().with_views(30)
    variants: dict[str, tuple[str, dict[str, Any]]] = {
        "TV-GD": ("art-tv", {"weight": 92}),
        "MDATV-GD": ("art-mdatv", {"minimizer": "gd", "weight": 10, "descent_steps": 20}),
        "MDATV-NESTA": ("art-mdatv", {"descent_steps": 40}),
    }
    results = {
        f"{name}, {iterations} iterations": lab.run(
            case, method, iterations, preset="paper", **values
        )
        for iterations in (5, 100)
        for name, (method, values) in variants.items()
    }
    rows = [{"method": name} | case.score(each, "psnr") for name, each in results.items()]
    images = case.images(results)
    lab.report.table("measured", "30 measured views, against FBP of all", rows)
    lab.report.images("measured", "Figures 16 and 17", images, window(case.truth), 4)
    lines = {name: image[len(image) // 2] for name, image in images.items() if ", 5" not in name}
    lab.report.profiles("measured-profiles", "Figure 18", {"The middle row": lines})


EXPERIMENTS = (
    exact_reconstruction_rule,
    few_views,
    step_search,
    step_search_with_noise,
    limited_angle,
    wide_fan,
    measured_scan,
)
