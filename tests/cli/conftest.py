import json

import pytest

from fewview.cli.main import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder, and gives its output (parsed, for --json).

    With ``status``, it must fail with one line, which is given instead.
    """
    monkeypatch.chdir(tmp_path)

    def call(line, *more, status=0):
        words = [*line.split(), *map(str, more)]
        found, (out, err) = main(words), capsys.readouterr()
        assert found == status, err
        if status:
            (error,) = err.splitlines()
            return error
        return json.loads(out) if "--json" in words else out

    return call


@pytest.fixture
def scan(run):
    run("simulate shepp-logan -o scan.tif --truth truth.tif --beam fan --voxels 64 --views 45")
    return "scan.tif"
