import re
import shutil
from pathlib import Path

from fewview.pipeline.settings import read_settings

PAGE = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text(encoding="utf-8")


def test_the_manuals_commands_run(run):
    lines = "".join(re.findall(r"```sh\n(.*?)```", PAGE, re.S)).replace(" && ", "\n").splitlines()
    programs = {
        "fewview": lambda *words: run(" ".join(words)),
        "mkdir": lambda name: Path(name).mkdir(),
        "cp": shutil.copy,
    }
    for program, *words in map(str.split, lines):
        programs[program](*words)
    assert {"image.tif", "second.tif", "results", "table.csv"} < {p.name for p in Path().iterdir()}


def test_the_manuals_settings_file_is_read(tmp_path):
    (tmp_path / "job.json").write_text(re.search(r"```json\n(.*?)```", PAGE, re.S)[1])
    assert read_settings(tmp_path / "job.json").preparation.binning == 2
