"""Rules of docs/architecture.md that import-linter cannot hold."""

import re
from pathlib import Path

import pytest

import fewview

SOURCE = Path(fewview.__file__).parent


@pytest.mark.parametrize(
    ("pattern", "allowed"),
    [
        (r"isinstance\([^)]*(Beam|Geometry)\b", ("model", "projectors")),
        (r"""provenance("\])?(\.get\(|\.pop\(|\[)["']""", ()),
    ],
    ids=["a geometry is asked, not its class", "the record is read by its fields"],
)
def test_no_module_goes_around_a_rule(pattern, allowed):
    found = [
        f"{path.relative_to(SOURCE)}: {line.strip()}"
        for path in SOURCE.rglob("*.py")
        if path.relative_to(SOURCE).parts[0] not in allowed
        for line in path.read_text("utf-8").splitlines()
        if re.search(pattern, re.sub("``.*?``", "", line))
    ]
    assert not found
