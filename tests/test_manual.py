"""The manual's Python blocks run as they stand, each page in one namespace and an empty folder."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BLOCKS = {
    page.relative_to(ROOT).as_posix(): blocks
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
    if (blocks := re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M))
}


@pytest.mark.parametrize("page", BLOCKS)
def test_the_python_blocks_run(page, request, tmp_path, monkeypatch):
    if any("FEWVIEW_DATA" in block for block in BLOCKS[page]):
        monkeypatch.setenv("FEWVIEW_DATA", str(request.getfixturevalue("data_dir")))
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in BLOCKS[page]:
        exec(compile(block, page, "exec"), namespace)
