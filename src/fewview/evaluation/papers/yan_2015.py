"""Yan et al. 2015: NUFFT-ADM against ADTVM and SART-TV."""

from fewview.evaluation.papers.lab import Case, Lab, errors, window
from fewview.evaluation.papers.setups import Setup
from fewview.projectors.fourier import FourierProjector

ITERATIONS = (100, 200, 500)
# Table 2: RMSE and seconds at each number of iterations.
PUBLISHED = {
    "sart-tv": ((0.0377, 177.786), (0.0302, 349.544), (0.0174, 856.158)),
    "adtvm": ((0.0165, 107.439), (0.0015, 199.133), (4.8927e-4, 508.376)),
    "nufft-adm": ((0.0079, 8.986), (0.0012, 16.752), (1.6378e-4, 51.863)),
}


def _inverse_crime(lab: Lab, setup: Setup, method: str) -> Case:
    """Data from the operator with which the method inverts them."""
    case = lab.case(setup)
    if method != "nufft-adm" or setup.geometry.is_divergent:
        return case
    data = FourierProjector(setup.geometry, setup.grid).forward(case.truth)
    return Case(case.truth, case.scan.replace(data=data), case.grid)


def _phantom(lab: Lab, views: int, iterations: tuple[int, ...]) -> None:
    lab.expect(3 * len(PUBLISHED))
    setup = lab.setup("yan-2015").with_views(views, 180)
    exact = lab.case(setup.replace(exact=True, oversample=4))
    rows, images, curves, profiles = [], {}, {}, {}
    kinds = {"own operator": "paper", "exact": "paper", "exact, defaults": None}
    for kind, preset in kinds.items():
        results = {}
        for method, published in PUBLISHED.items():
            case = _inverse_crime(lab, setup, method) if kind == "own operator" else exact
            counts = iterations if preset else ITERATIONS[:1]
            results[method] = result = lab.run(case, method, counts[-1], preset=preset)
            for count in counts:
                record = result.history[lab.iterations(count) - 1]
                comparable = kind == "own operator" and views == 18
                rmse, seconds = published[ITERATIONS.index(count)] if comparable else (None, None)
                rows.append(
                    {"data": kind, "method": method, "iterations": record["iteration"]}
                    | {"rmse": record["rmse"], "paper rmse": rmse}
                    | {"seconds": record["seconds"], "paper seconds": seconds}
                )
        images[kind], curves[kind] = case.images(results), errors(results)
        profiles[f"{kind}: middle column"] = {k: v[:, len(v) // 2] for k, v in images[kind].items()}
        profiles[f"{kind}: middle row"] = {k: v[len(v) // 2] for k, v in images[kind].items()}
    name = f"views-{views}"
    lab.report.table(name, f"Shepp-Logan from {views} views (Table 2)", rows)
    lab.report.image_rows(name, "Figure 3", images, (0.1, 0.5))
    lab.report.profiles(f"{name}-profiles", "Figure 4", profiles)
    lab.report.curves(f"{name}-convergence", "Figure 5", curves, "RMSE")


def eighteen_views(lab: Lab) -> None:
    _phantom(lab, 18, ITERATIONS)


def sixty_views(lab: Lab) -> None:
    _phantom(lab, 60, (200,))


def measured_scan(lab: Lab) -> None:
    if lab.data is None:
        return
    lab.expect(2 * len(PUBLISHED))
    case = lab.measured().with_views(60)
    results = {
        f"{method}, {label}": lab.run(case, method, 200, preset=preset)
        for label, preset in (("paper's values", "paper"), ("defaults", None))
        for method in PUBLISHED
    }
    rows = [{"method": k} | case.score(each, "psnr", "seconds") for k, each in results.items()]
    images = case.images(results, "FBP of all views")
    lab.report.table("measured", "60 measured views and 200 iterations, against FBP of all", rows)
    lab.report.images("measured", "Figure 6", images, window(case.truth), 4)


EXPERIMENTS = (eighteen_views, sixty_views, measured_scan)
