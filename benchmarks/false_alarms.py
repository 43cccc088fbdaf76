"""How often ``fv.check`` finds a fault in a sound scan, and what it costs.

python benchmarks/false_alarms.py --first 10000 --count 600 --measured --cost 20
"""

import argparse
import time
from collections import Counter
from collections.abc import Callable

import numpy as np
from clean_scans import clean_scan, measured_scans

import fewview as fv
from fewview.methods.framework.running import reconstruct as unchecked


def simulated(seeds: range) -> None:
    codes: Counter[str] = Counter()
    alarms = 0
    for seed in seeds:
        words, scan = clean_scan(seed)
        findings = fv.check(scan)
        alarms += bool(findings)
        codes.update(finding.code for finding in findings)
        for finding in findings:
            print(f"seed {seed}: {words}\n    {finding.code}: {finding.cause}", flush=True)
    print(f"{alarms} of {len(seeds)} sound scans raised an alarm: {dict(codes)}")


def measured() -> None:
    alarms = count = 0
    for name, whole, known in measured_scans():
        subsets = (fv.prepare.choose_views(whole, views) for views in (47, 15))
        for scan in (whole, *subsets):
            codes = [finding.code for finding in fv.check(scan)]
            alarms, count = alarms + bool(set(codes) - known), count + 1
            marked = [code if code in known else f"{code} (FALSE)" for code in codes]
            print(f"{name}, {scan.geometry.views} views: {', '.join(marked) or 'nothing'}")
    print(f"{alarms} of {count} measured scans raised an alarm for a fault that they do not have")


def cpu_seconds(function: Callable[[fv.Scan], object], scan: fv.Scan) -> float:
    began = time.process_time()
    function(scan)
    return time.process_time() - began


def cost(seeds: range) -> None:
    # Large scans take minutes, and the check's share of that is smaller.
    scans = {seed: scan for seed in seeds if (scan := clean_scan(seed)[1]).data.size < 100_000}
    times, warmed = [], set()
    for scan in scans.values():
        if (kind := (scan.geometry.beam, scan.data.ndim)) not in warmed:
            warmed.add(kind)
            fv.reconstruct(scan.select(slice(6)), iterations=1)  # loads the kernels
        checked = min(cpu_seconds(fv.check, scan) for _ in range(2))
        times.append([checked, cpu_seconds(unchecked, scan)])
    checking, solving = np.transpose(times)
    shares = checking / solving
    print(
        f"The check's share of auto's CPU time on {len(scans)} scans: {np.median(shares):.1%} at "
        f"the median, {shares.max():.1%} at most (seed {list(scans)[shares.argmax()]}), "
        f"{checking.sum() / solving.sum():.1%} in all"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=300, help="how many simulated scans")
    parser.add_argument("--measured", action="store_true", help="check the public scans too")
    parser.add_argument("--cost", type=int, default=0, help="on how many seeds to time auto")
    options = parser.parse_args()
    simulated(range(options.first, options.first + options.count))
    if options.measured:
        measured()
    if options.cost:
        cost(range(options.first, options.first + options.cost))


if __name__ == "__main__":
    main()
