import csv

import numpy as np

from fewview.io.csv_table import write_table


def test_formulas_stay_text_and_numbers_stay_numbers(tmp_path):
    names = ["=1+1", "+a", "-b", "@c", " =d", "\te", 'µ, "x";=1\ny']
    rows = [{"layer": name, "psnr": np.float64(-0.1)} for name in names] + [
        {"=views": np.int64(15)}
    ]
    write_table(tmp_path / "t.csv", iter(rows))
    with (tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as file:
        header, *body, last = csv.reader(file, quoting=csv.QUOTE_NONNUMERIC)
    assert header == ["layer", "psnr", "'=views"]
    assert [row[0] for row in body] == [f"'{name}" for name in names[:-1]] + names[-1:]
    assert {row[1] for row in body} == {-0.1}
    assert last == ["", "", 15]
