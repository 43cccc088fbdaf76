import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fewview import FewviewError
from fewview.io.angles import AngleList

ANGLES = [-10.5, 0.0, 22.25, 90.0]


def read(folder, text, encoding="utf-8", **keywords):
    path = folder / "list.txt"
    path.write_bytes(text.encode(encoding))
    return AngleList.of(path).degrees(**keywords).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "-10.5\n0\n22.25\n90",
        "-10.5,0,22.25,90\n",
        "-10.5, 0, 22.25, 90,",
        "-10,5\r\n0\r\n\r\n22,25\r\n90\r\n",
        "-10,5;0;22,25;90;;\n;;;;;\n",
        "-10,5 0 22,25 90",
        '"-10,5","0","22,25","90"',
        '"-10,5"\n"0"\n"22,25"\n"90"',
        "[-10.5   0.\n  22.25  90. ]",
        "-10.5 0 22.25\n90",
        "array([-10.5 ,   0.  ,\n        22.25,  90.  ], dtype=float32)",
        '{"angles": [-10.5, 0.0, 22.25, 90.0]}',
        "theta = [-10.5 0 22.25 90];",
        "4\n-10.5\n0\n22.25\n90",
        "Scan 12 of 3 May 2024\n\nangle\n-10.5\n0\n22.25\n90\nEND",
        "2024-05-03\n-10.5\n0\n22.25\n90",
        "# made by hand\n\u221210.5°\n0 °\n22.25 deg # slow\n9.0E+01°",
        "angles: -10.5 0 22.25 90",
        "angle,-10.5,0,22.25,90",
        "sep=;\nNr;Winkel (°);Zeit\n1;-10,5;3\n2;0;4\n3;22,25;9\n4;90;1.000,5",
        "n,angle,time\n,deg,s\n1,-10.5,3\n2,0,4\n3,22.25,5\n4,９０,6",
        ",theta\n0,-10.5\n1,0\n2,22.25\n3,90",
        "0 -10.5\n1 0\n2 22.25\n3 90",
        "file,value\na_1.tif,-10.5\na_2.tif,0\na_3.tif,22.25\na_4.tif,90",
        "# time angle (deg)\n7 -10.5\n3 0\n8 22.25\n1 90",
        "Proj\tAngle(deg)\n1:\t-010.5\n2:\t000.0\n3:\t022.25\n4:\t090.0",
        "Angles\n1:-10.5\n2:0\n3:22.25\n4:90",
        "Count\tFrames\n4\t1\nProjection\tAngle(deg)\tTime(s)\n"
        "1\t-10.5\t0.1\n2\t0\t1\n3\t22.25\t2\n4\t90\t3",
    ],
)
def test_lists_as_people_save_them(tmp_path, text):
    assert read(tmp_path, text) == ANGLES


@settings(max_examples=150)
@given(
    rest=st.lists(st.integers(-72_000, 72_000), min_size=3, max_size=9),
    style=st.sampled_from(
        [(sep, ".") for sep in ("\n", "\r\n", "\r", "\n\n", ",", ", ", ";", " ", "\t")]
        + [(sep, ",") for sep in ("\n", "\r\n", ";", "; ", " ", "\t")]
    ),
    title=st.sampled_from(["", "angle\n", "Winkel [°]\n", "Tooth, run 2\n\ntheta\n", "# é\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
)
def test_any_list_survives_any_style(tmp_path_factory, rest, style, title, encoding):
    angles = [45.5, *(n / 100 for n in rest)]
    text = title + style[0].join(f"{a:g}".replace(".", style[1]) for a in angles)
    assert read(tmp_path_factory.getbasetemp(), text, encoding) == angles


@settings(max_examples=150)
@given(st.text('0123456789,.;:-e \n\t"#a[°', max_size=30))
def test_any_text_gives_angles_or_a_message_of_our_own(tmp_path_factory, text):
    try:
        assert np.isfinite(read(tmp_path_factory.getbasetemp(), text)).all()
    except FewviewError as error:
        assert "damaged" not in str(error)


@pytest.mark.parametrize(
    "degrees",
    [np.arange(0, 361, 24), np.arange(-90, 90, 7), np.arange(61), np.arange(40) * 111.246118],
)
def test_radians_are_recognised(tmp_path, degrees):
    assert read(tmp_path, "\n".join(f"{a:.6f}" for a in np.deg2rad(degrees))) == pytest.approx(
        degrees, abs=1e-4
    )


def test_a_named_unit_settles_what_the_values_cannot(tmp_path):
    with pytest.raises(FewviewError, match=r"degrees or radians.*angle_unit"):
        read(tmp_path, "0 1 2 3")
    assert read(tmp_path, "Radiographs in degrees\n0 1 2 3") == [0, 1, 2, 3]
    assert read(tmp_path, "theta_rad\n0\n1\n2")[1] == pytest.approx(57.29578)
    assert read(tmp_path, "0 0.1 0.7", unit="deg") == [0, 0.1, 0.7]


def test_whole_numbers_beside_a_comma(tmp_path):
    assert read(tmp_path, "index,angle\n0,0\n1,30\n2,60") == [0, 30, 60]
    assert read(tmp_path, "\n".join(f"{n},5" for n in range(30)))[-1] == 29.5
    with pytest.raises(FewviewError, match="decimal comma or an index"):
        read(tmp_path, "0,0\n1,30\n2,60")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0\n30\n6O\n90", "Line 3"),
        ("0\n30\nnan\n90", "Line 3"),
        ("0\n30\n60\n90 oops", "Line 4"),
        ("0,30,6O,90", "Line 1"),
        ("angles\n", "no numbers"),
        ("5 40\n3 50\n9 60", "several columns"),
        ("Angle list\n0 40\n1 50\n2 60", "several columns"),
        ("n;angle\n1;30\n2;\n3;90", "Line 3"),
        ("n,angle,time\n1,,0.5\n2,30,1.5\n3,90,2.5", "Line 2"),
        ("n,angle\n1,30.5\n2,60\nTotal,90.5", "Line 4"),
        ("(10.5)\n30\n60", "Line 1"),
        ("NaN\n30\n60", "Line 1"),
        ("0\n1e999", "finite"),
        ("\0\0\0\1\2\3\4\5\6\7\1\1\1\1", "not a text file"),
    ],
)
def test_unusable_lists_say_why(tmp_path, text, message):
    with pytest.raises(FewviewError, match=message):
        read(tmp_path, text)


def test_only_a_standstill_at_the_ends_is_dropped():
    padded = AngleList("a.txt", np.array([0, 0, 0, 30, 60, 89.9999, 90, 90]))
    assert padded.fitted(padded.values, 4).tolist() == [0, 30, 60, 89.9999]
    with pytest.raises(FewviewError, match=r"8 angles and the scan has 5 views.*angle_lines"):
        padded.fitted(padded.values, 5)


@pytest.mark.parametrize("delimiter", ",;\t")
def test_an_index_does_not_stand_in_for_an_empty_column_of_angles(tmp_path, delimiter):
    (tmp_path / "a.csv").write_text("index,angle (deg)\n0,\n1,\n2,\n3,\n".replace(",", delimiter))
    with pytest.raises(FewviewError, match="Line 2"):
        AngleList.of(tmp_path / "a.csv")


def test_a_list_far_longer_than_any_scan_is_refused_unparsed(tmp_path):
    (tmp_path / "log.txt").write_text("12.5\n" * 100_001)
    with pytest.raises(FewviewError, match=r"log\.txt is too long"):
        AngleList.of(tmp_path / "log.txt")


@pytest.mark.parametrize("text", ["#DIV/0!\n30\n60\n90", "0\n#N/A\n60\n90"])
def test_a_spreadsheets_error_is_no_comment(tmp_path, text):
    with pytest.raises(FewviewError, match="in place of an angle"):
        read(tmp_path, text)
