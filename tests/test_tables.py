"""The examples read a table however it was saved, or say why they cannot."""

import pytest

from benchmarks import example

columns = example("columns")
WANTED = {0: ("day",), 1: ("rv",), 2: ("error",)}


@pytest.mark.parametrize(
    "content",
    [
        b"1.5 -2 0.5\n3 4 1\n",
        b"# a star\r\nday,rv,error\r\n1.5,-2,0.5\r\n\r\n3,4,1 # cloudy\r\n",
        b"Observations of a star\nerror;day;rv\n0.5;1.5;-2\n1;3;4\n;;\n",
        '"day"\t"rv (m/s)"\t"error"\n1.5\t\N{MINUS SIGN}2\t0.5\n3\t4\t1'.encode("utf-16"),
        "1.5 -2 0.5\n3 4 1\n".encode("utf-8-sig"),
        b",spread,day,rv\n0,0.5,1.5,-2\n1,1,3,4\n",
        b"   day  rv  error\n0  1.5  -2    0.5\n1  3.0   4    1.0\n",
        b'"day" "rv" "error"\n"1" 1.5 -2 0.5\n"2" 3 4 1\n',
        b"when speed spread\n7 1.5 -2 0.5\n3 3 4 1\n",
        b",when,speed,spread\n0,1.5,-2,0.5\n1,3,4,1\n",
        b"error day rv\nfirst 0.5 1.5 -2\nsecond 1 3 4\n",
        b"speed error day\n-2 0.5 1.5\n4 1 3\n",
        b"rv (m/s)  error (m/s)  day [BJD]\n-2 0.5 1.5\n4 1 3\n",
        b"# rv of a star that is well known\n1.5 -2 0.5\n3 4 1\n",
        b'1.5,-2,0.5,"a;b"\n3,4,1,c\n',
        b'1.5 -2 0.5 "a\tb, #2"\n3 4 1 c\n',
        b"name,day,rv,error\na,1.5,-2,0.5\nb,3,4,1\nTotal,4.5,2,1.5\nMean,2.25,1,0.75\n",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(content, tmp_path):
    (tmp_path / "table").write_bytes(content)
    assert columns.read_columns(tmp_path / "table", WANTED).tolist() == [
        [1.5, 3],
        [-2, 4],
        [0.5, 1],
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"1 2 3\n4 5\n", "line 2: column 3"),
        (b"1,5;2;3\n", "decimal point"),
        (b"1,5 2,5 3,5\n", "line 1"),
        (b"1,2,3\n#DIV/0!,2,3\n", "line 2: a cell holds the error"),
        (b"1 nan 3\n", "finite"),
        (b"day rv error\n", "no rows"),
        (b"rv,a,b\n1,2,3\n", "which column is the day"),
        (b"1 2 3\n4 5 6\n7 8 9\n12 15 18\n", "line 4: this looks like a row of totals"),
        (b"\x00\x01\x02", "not a text table"),
    ],
)
def test_a_bad_table_gets_a_message_that_names_the_cause(content, message, tmp_path):
    (tmp_path / "table").write_bytes(content)
    with pytest.raises(columns.TableError, match=message):
        columns.read_columns(tmp_path / "table", WANTED)


@pytest.mark.parametrize(
    ("header", "labels", "found"),
    [("day rv error tel", "1212", True), ("", "abab", True), ("", "1212", False)],
)
def test_a_column_of_labels_is_known_by_its_name_or_its_words(header, labels, found, tmp_path):
    (tmp_path / "table").write_text("\n".join([header, *(f"1 2 3 {label}" for label in labels)]))
    table = columns.read_table(tmp_path / "table", WANTED)
    assert table.labels(["tel"]) == (list(labels) if found else None)


def test_one_instrument_in_two_spellings_is_one_and_its_text_may_hold_a_separator(tmp_path):
    path, wanted = tmp_path / "table.csv", {0: ["time"], 1: ["rv"]}
    path.write_text("time,rv,tel\n1,2,a;b\n2,3,Keck\n3,5,keck.\n", encoding="utf-8")
    assert columns.read_table(path, wanted).labels(["tel"]) == ["a;b", "Keck", "Keck"]
    path.write_text("time,rv,tel\n1,2,é\n2,3,è\n", encoding="cp1252")
    with pytest.raises(columns.TableError, match="save the table as UTF-8"):
        columns.read_table(path, wanted).labels(["tel"])


@pytest.mark.parametrize(
    ("header", "factors"),
    [
        ("BJD,RV (km/s),error (km/s)", (1000, 1000)),
        ("BJD  RV [km s-1]  error [m/s]", (1000, 1)),
        ("BJD,RV (km/s),error", (1000, 1000)),
        ("BJD,rv_kms,err_kms", (1000, 1000)),
        ("BJD RV error\nd cm/s cm/s", (0.01, 0.01)),
        ("BJD (TDB),RV (m/s),error", (1, 1)),
    ],
)
def test_velocities_are_converted_from_the_unit_in_their_header(header, factors, tmp_path):
    rows = [row.replace(" ", ",") if "," in header else row for row in ("1 2 3", "4 5 6")]
    (tmp_path / "table").write_text("\n".join([header, *rows]))
    table, _ = example("radial_velocity").read_velocities(tmp_path / "table")
    assert table[:3, 0] == pytest.approx([1, 2 * factors[0], 3 * factors[1]])


def test_an_unknown_unit_of_velocity_is_refused(tmp_path):
    (tmp_path / "table").write_text("day,rv (mph),error\n1,2,3\n")
    with pytest.raises(ValueError, match="the unit 'mph' is not known"):
        example("radial_velocity").read_velocities(tmp_path / "table")
