"""The examples read a table however it was saved, or say why they cannot."""

import pytest

from benchmarks import example

columns = example("columns")
WANTED = {0: ("day",), 1: ("rv",), 2: ("error",)}


@pytest.mark.parametrize(
    "content",
    [
        b"1.5 -2 0.5\n3 4 1\n",
        b"# a star\r\nday,rv,error\r\n1.5,-2,0.5\r\n\r\n3,4,1\r\n",
        b"error;day;rv\n0.5;1.5;-2\n1;3;4\n;;\n",
        '"day"\t"rv (m/s)"\t"error"\n1.5\t\N{MINUS SIGN}2\t0.5\n3\t4\t1'.encode(),
        "1.5 -2 0.5\n3 4 1\n".encode("utf-8-sig"),
        b",error,day,rv\n0,0.5,1.5,-2\n1,1,3,4\n",
        b"# a star that is well known\n1.5 -2 0.5\n3 4 1\n",
        b"#rv error day\n-2 0.5 1.5 keck\n4 1 3 lick\n",
        b"#day rv error one too many\n1.5 -2 0.5\n3 4 1\n",
        b'day,rv,error,note\n1.5,-2,0.5,"a;b"\n3,4,1,c\n',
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
        (b"1 2 3\n4 5\n", "line 2: the error"),
        (b"1,5;2;3\n", "decimal point"),
        (b"1,5 2,5 3,5\n", "4 columns and no header"),
        (b"1,2,3\n#DIV/0!,2,3\n", "line 2: the day .*#DIV"),
        (b"1 nan 3\n", "finite"),
        (b"day rv error\n", "no rows"),
        (b"rv,a,b\n1,2,3\n", "must name one column day"),
        (b"1 2 3\n4 5 6\n7 8 9\n12 15 18\n", "line 4: this looks like a row of totals"),
        (b"name,day,rv,error\na,1,2,3\nMean,1,2,3\n", "line 3: this looks like a row of totals"),
        (b"0 1.5 -2 0.5\n1 3 4 1\n", "4 columns and no header"),
        (b"day rv error\n0 1.5 -2 0.5\n", "more columns than line 1"),
        (b"day,rv,error\nd,km/s,km/s\n1,2,3\n", "line 2: the day"),
        ("day rv error\n1 2 3".encode("utf-16"), "not UTF-8"),
    ],
)
def test_a_bad_table_gets_a_message_that_names_the_cause(content, message, tmp_path):
    (tmp_path / "table").write_bytes(content)
    with pytest.raises(columns.TableError, match=message):
        columns.read_columns(tmp_path / "table", WANTED)


@pytest.mark.parametrize(
    ("header", "labels", "found"),
    [("day rv error tel", "1212", ["1", "2"]), ("", "aBab", ["a", "b"]), ("", "abcd", [""])],
)
def test_instruments_are_known_by_their_columns_name_or_its_words(header, labels, found, tmp_path):
    (tmp_path / "table").write_text("\n".join([header, *(f"1 2 3 {label}" for label in labels)]))
    assert example("radial_velocity").read_velocities(tmp_path / "table")[1] == found


@pytest.mark.parametrize(
    ("header", "factors"),
    [
        ("BJD,RV (km/s),error (km/s)", (1000, 1000)),
        ("BJD  RV[km/s]  error[m/s]", (1000, 1)),
        ("BJD,RV (km/s),error", (1000, 1000)),
        ("BJD,RV [cm s-1],error", (0.01, 0.01)),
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
