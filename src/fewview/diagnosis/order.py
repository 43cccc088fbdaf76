"""Views that were stacked in the text order of their file names: 0, 1, 10, 11 and so on."""

from functools import partial

import numpy as np

from fewview.diagnosis.rivals import TEXT_ORDERS, text_order
from fewview.diagnosis.sample import Sample
from fewview.model.finding import Finding
from fewview.model.scan import Scan
from fewview.preparation.blocks import noted


def wrong_order(sample: Sample) -> Finding | None:
    if (verdict := sample.consistency.verdict_for(*TEXT_ORDERS)) is None:
        return None
    first = TEXT_ORDERS[verdict.rival.kind]
    numbers = ", ".join(map(str, first + text_order(sample.geometry.views, first)[:4]))
    return Finding(
        code="views-order",
        cause=f"The views seem to be stacked in the text order of their file names ({numbers} and "
        f"so on): in the order of the numbers, they agree with each other {verdict.times} better.",
        remedy="Sort the files by their numbers, which sorted() does not do; this finding's fix "
        "puts the views in that order.",
        advice="Stack the views in the order of their files' numbers.",
        label="Sort the views by number",
        fix=partial(_sorted_by_number, first=first),
        outcome="The views were put in the order of their numbers.",
    )


def _sorted_by_number(scan: Scan, first: int) -> Scan:
    ordered = scan.select(np.argsort(text_order(scan.geometry.views, first)))
    return noted(ordered.replace(geometry=scan.geometry), "sort_views", first=first)
