import codecs
import csv
import io
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from observation_files import read_all, seconds

from parda.bench.table import run as run_benchmark
from parda.errors import InputError
from parda.formats.observations import read_observations, table_text, write_table
from parda.observations.records import NO_TIME, Status, Variable, new_records

HEADER = "time,longitude,latitude,depth,variable,value,error,platform\n"
ROW = "2013-10-01T06:00:00Z,65.5,-10.25,10,temperature,25.125,0.5,Côte\n"
SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=100)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def read_content(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_all(path)

    return read_content


def with_cell(column, cell, title=None):
    """A table of one row, with one cell and perhaps its title replaced."""
    titles, cells = HEADER.strip().split(","), ROW.strip().split(",")
    place = titles.index(column)
    titles[place], cells[place] = title or column, f'"{cell}"'
    return ",".join(titles) + "\n" + ",".join(cells) + "\n"


def test_a_clean_row(read):
    expected = new_records(
        1,
        time=seconds("2013-10-01T06:00"),
        longitude=65.5,
        latitude=-10.25,
        depth=10,
        variable=Variable.TEMPERATURE,
        value=25.125,
        error=0.5,
        platform="Côte".encode(),
    )
    assert read(HEADER + ROW).tobytes() == expected.tobytes()
    assert read(HEADER).size == 0


@pytest.mark.parametrize(
    "content",
    [
        "Cruise 12, leg 2\n\n" + HEADER + "\n , ,\n# checked\n" + ROW + ",,,,,,,\nTotal,,,,,25.125,,\n",
        "```csv\n" + HEADER + ROW + "```\n",
        "sep=,\n" + HEADER.replace(",", " , ") + ROW.replace(",", " , "),
        "# " + HEADER + ROW.strip(),
        HEADER + "UTC,degrees_east,degrees_north,m,,degC,degC,\n" + ROW,
        HEADER + ",-,-,-,,-,-,\n" + ROW,
        HEADER + HEADER + ROW.replace("\n", ",,\n"),
        "Date/Time (UTC),Lon [°E],LAT,depth_m,Parameter,Obs Value,Sigma,WMO,platform_type\n" + ROW,
        "date,time,lon,lat,z,var,value,error,station\n" + ROW.replace("T06:00:00Z", ",6:00"),
        (HEADER + ROW).encode("utf-16-be"),
        (HEADER + ROW).encode("utf-32"),
        HEADER + ROW.replace("ô", "o\u0302") + "\0\0",
    ],
)
def test_decorated_tables_give_the_clean_result(read, content):
    assert read(content).tobytes() == read(HEADER + ROW).tobytes()


@pytest.mark.parametrize(
    ("cell", "date"),
    [
        ("2013-10-01", "2013-10-01"),
        ("2013/10/1 6:05", "2013-10-01T06:05"),
        ("2013-10-01 06:00:00.5+0530", "2013-10-01T00:30:01"),
        ("20131001T060000Z", "2013-10-01T06:00"),
        ("201310010600", "2013-10-01T06:00"),
        ("01.10.2013 24:00", "2013-10-02"),
        ("13/10/2013", "2013-10-13"),
        ("10/10/2013", "2013-10-10"),
        ("10/13/2013 12:30 AM", "2013-10-13T00:30"),
        ("1-Oct-2013 1 pm", "2013-10-01T13:00"),
        ("October 1st, 2013", "2013-10-01"),
        ("Tue, 01 Oct 2013 06:00:00 GMT", "2013-10-01T06:00"),
        ("0000-01-16T06:00:00Z", "0000-01-16T06:00"),
    ],
)
def test_date_spellings(read, cell, date):
    assert read(with_cell("time", cell))["time"] == seconds(date)


@pytest.mark.parametrize(
    ("column", "title", "cell", "expected"),
    [
        ("time", "time (dd/mm/yyyy)", "01/02/2013", seconds("2013-02-01")),
        ("time", "Date [MM/DD/YYYY hh:mm]", "01/02/2013", seconds("2013-01-02")),
        ("time", "time (days since 1950-01-01)", "1.5", seconds("1950-01-02T12:00")),
        ("time", None, "", NO_TIME),
        ("longitude", "longitude (degrees_west)", "30", -30),
        ("longitude", None, "30°15'W", -30.25),
        ("latitude", None, "10.5 S", -10.5),
        ("latitude", None, "−1,250", -1.25),
        ("latitude", None, "10.5E", np.nan),
        ("latitude", None, "3.4e38", 3.4e38),
        ("depth", "depth (ft)", "100", 30.48),
        ("depth", "pressure (dbar)", "1000", 992.0),
        ("depth", None, "1,250.5", 1250.5),
        ("depth", None, "1 250", 1250),
        ("depth", None, "", np.nan),
        ("value", "value (K)", "300", 26.85),
        ("value", None, "(1.5)", -1.5),
        ("value", None, "1_5", np.nan),
        ("value", None, "#DIV/0!", np.nan),
        ("error", "error (K)", "0.2", 0.2),
        ("error", None, " ", np.nan),
    ],
)
def test_cells_and_their_units(read, column, title, cell, expected):
    (record,) = read(with_cell(column, cell, title))
    assert record["status"] == Status.USED
    assert_allclose(record[column], expected, rtol=0, atol=0.2 if "pressure" in str(title) else 1e-12)


def test_units_by_row_apply_to_value_and_error(read):
    rows = ",0,0,,ssh,12,3,cm\n,0,0,5,u,1,0.1,knots\n,0,0,5,sst,300,0.4,K\n,0,0,0,salinity,35.165,,g/kg\n"
    records = read(HEADER.replace("platform", "units") + rows)
    assert_allclose(records["value"], [0.12, 0.5144, 26.85, 35], atol=1e-3)
    assert_allclose(records["error"], [0.03, 0.05144, 0.4, np.nan], atol=1e-5)
    assert records["depth"].tolist() == [0, 5, 0, 0]


def test_surface_values_need_no_depth_column(read):
    records = read("time,lon,lat,variable,value\n,1,2,SST,20\n,1,2,sla,0.1\n")
    assert records[["depth", "variable", "anomaly"]].tolist() == [(0, Variable.SST, False), (0, Variable.SLA, True)]


@pytest.mark.parametrize(
    ("row", "status"),
    [
        (ROW.replace("temperature", "oxygen"), Status.UNKNOWN_VARIABLE),
        (ROW.replace("10-01", "02-30"), Status.BAD_TIME),
        (ROW.replace("T06", "T25"), Status.BAD_TIME),
        (ROW.replace("2013-10-01T06:00:00Z", "99/99/99"), Status.BAD_TIME),
        (ROW.replace("0.5", "small"), Status.BAD_ERROR),
        (ROW.replace("25.125", "25,125"), Status.UNREADABLE_ROW),
        (ROW.replace("65.5", '"65.5'), Status.UNREADABLE_ROW),
        ("2013-10-01,65\n", Status.UNREADABLE_ROW),
    ],
)
def test_a_bad_row_is_counted_and_spoils_no_other(read, row, status):
    assert read(HEADER + ROW + row + ROW + row + ROW)["status"].tolist() == [0, status, 0, status, 0]


def test_a_row_may_stop_before_its_error_unless_the_file_was_cut_there(read):
    short = ROW[: ROW.index("25.125") + 4]
    assert read(HEADER + short + "\n" + short)["status"].tolist() == [Status.USED, Status.UNREADABLE_ROW]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (with_cell("time", "01/02/2013"), "line 2: the time '01/02/2013' is ambiguous"),
        (with_cell("time", "01-Oct-13"), "year of two digits"),
        (with_cell("time", "2013-10-01", "time (EST)"), "Give times in UTC"),
        (with_cell("depth", "1,250"), "line 2: the depth '1,250' could be 1250 or 1.250"),
        (with_cell("depth", "1", "depth (furlongs)"), "furlongs"),
        (with_cell("depth", "1", "pressure"), "no units"),
        (with_cell("depth", "1", "remark"), "line 2.*needs a depth"),
        (with_cell("value", "1", "value (m/s)"), "not known as a temperature"),
        (with_cell("latitude", "1", "lat (rad)"), "Give it in degrees"),
        (with_cell("value", "1", "remark"), "no column value"),
        (with_cell("error", "1", "eror"), "'eror' a misspelling"),
        (with_cell("platform", "1", "Value"), "both give the value"),
        (HEADER + 3 * ROW.replace("2013-10-01T06:00:00Z", "41548.25"), "'41548.25' cannot be read"),
        (HEADER + 3 * ROW.replace(".", ","), "line 2: the row cannot be read"),
        (HEADER + ROW + "x" * 10**6, "line 3, is longer than the limit"),
        (HEADER.strip() + 2000 * ",", "limit of 1000 columns"),
        ("a,b,c\n1,2,3\n", "parda reads Argo"),
        (b"PK\x03\x04", "save the sheet as CSV"),
        ("", "empty"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_table_gets_one_message(read, content, message):
    with pytest.raises(InputError, match=rf"table\.csv.*{message}"):
        read(content)


@pytest.mark.parametrize(("limit", "value"), [("MAX_LINES", 100), ("MAX_BYTES", 1000)])
@pytest.mark.parametrize("line_end", ["\n", "\r"])
def test_too_large_a_table_is_refused_before_any_row(tmp_path, monkeypatch, limit, value, line_end):
    monkeypatch.setattr(table_text, limit, value)
    (tmp_path / "long.csv").write_bytes((HEADER + 100 * ROW).replace("\n", line_end).encode())
    with pytest.raises(InputError, match="limit"):
        next(read_observations(tmp_path / "long.csv"))


def test_a_late_date_settles_the_order_of_early_ones(read, monkeypatch):
    monkeypatch.setattr(table_text, "_BLOCK_CHARACTERS", 100)
    early, late = (ROW.replace("2013-10-01T06:00:00Z", date) for date in ("01/10/2013", "13/10/2013"))
    assert read(HEADER + 20 * early + late)["time"][0] == seconds("2013-10-01")
    with pytest.raises(InputError, match="ambiguous"):
        read(HEADER + early + late + late.replace("13/10", "10/13"))


def test_formulas_are_written_as_text(tmp_path):
    names = [b"=1+1", b"@x", b"-2", b"'=quoted", b"'plain"]
    write_table(tmp_path / "out.csv", new_records(5, platform=names))
    with open(tmp_path / "out.csv") as file:
        assert [row["platform"] for row in csv.DictReader(file)] == ["'=1+1", "'@x", "'-2", "''=quoted", "'plain"]
    assert read_all(tmp_path / "out.csv")["platform"].tolist() == names


def test_a_long_name_is_cut_between_characters(read):
    assert read(with_cell("platform", "x" + 40 * "é"))["platform"][0].decode() == "x" + 31 * "é"


def test_the_benchmark_shows_that_memory_does_not_follow_the_rows(monkeypatch):
    monkeypatch.setattr(table_text, "_BLOCK_CHARACTERS", 2**14)
    assert run_benchmark(1000)["memory_ratio"] < 5


NUMBERS = st.floats(-1e4, 1e4) | st.integers(-9999, 9999).map(lambda n: n / 1000)
ROWS = st.lists(
    st.tuples(
        st.integers(0, 4 * 10**9),
        NUMBERS,
        NUMBERS,
        NUMBERS,
        st.sampled_from([Variable.TEMPERATURE, Variable.POTENTIAL_TEMPERATURE, Variable.SALINITY, Variable.U]),
        NUMBERS,
        NUMBERS | st.just(np.nan),
        st.text("ab é€,;\t\"'=#\n", max_size=8).map(str.strip),
    ),
    max_size=8,
)
DATE_FORMS = ["%Y-%m-%dT%H:%M:%S%z", "%Y/%m/%d %H:%M:%S %z", "%d.%m.%Y %H:%M:%S%z", "%d %b %Y %I:%M:%S %p %z"]


def as_records(rows):
    columns = dict(zip(HEADER.strip().split(","), zip(*rows, strict=True), strict=False))
    columns["platform"] = [name.encode() for name in columns.get("platform", [])]
    return new_records(len(rows), **columns)


@SEEDED
@given(rows=ROWS)
@example(rows=[(0, -0.0, -0.0, -0.0, Variable.TEMPERATURE, -0.0, np.nan, "")])
def test_a_written_table_reads_back_exactly(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "written.csv"
    records = as_records(rows)
    records["time"][::3] = NO_TIME
    write_table(path, records)
    assert read_all(path).tobytes() == records.tobytes()


@SEEDED
@given(
    rows=ROWS,
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    case=st.sampled_from([str.lower, str.upper, str.title]),
    order=st.permutations(range(8)),
    date_form=st.sampled_from(DATE_FORMS),
    zone=st.integers(-24, 24),
    block=st.sampled_from([30, 2**19]),
)
def test_any_way_of_saving_gives_the_same_records(
    read, rows, marks, encoding, line_end, quoting, case, order, date_form, zone, block
):
    rows = [(*row[:-1], row[-1].lstrip("' \t\n")) for row in rows]  # a leading apostrophe may guard a formula
    lines = [["Station log"], [], case(HEADER).strip().split(",")]
    for time, *cells, platform in rows:
        date = datetime.fromtimestamp(time, UTC).astimezone(timezone(timedelta(minutes=30 * zone)))
        texts = [case(x.name) if isinstance(x, Variable) else repr(x).replace(".", marks[1]) for x in cells]
        lines.append([date.strftime(date_form), *("" if text == "nan" else text for text in texts), platform])
    text = io.StringIO()
    writer = csv.writer(text, delimiter=marks[0], quoting=quoting, lineterminator="\n")
    writer.writerows([line[place] for place in order] if len(line) == 8 else line for line in lines)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(table_text, "_BLOCK_CHARACTERS", block)
        records = read(text.getvalue().replace("\n", line_end).encode(encoding))
    assert records.tobytes() == as_records(rows).tobytes()


def test_damaged_bytes_give_records_or_a_message(read):
    random = np.random.default_rng(0)
    pieces = [*(bytes([byte]) for byte in b'",;\n\r\t\0-/.:(e9 \xff\x81'), codecs.BOM_UTF16, "²٣".encode(), b""]
    outcomes = set()
    for _ in range(500):
        content = bytearray((HEADER + 4 * ROW).encode())
        for place in random.integers(0, len(content), random.integers(1, 8)):
            content[place : place + random.integers(0, 4)] = pieces[random.integers(len(pieces))]
        try:
            for name in read(bytes(content))["platform"]:
                name.decode()
            outcomes.add("records")
        except InputError as error:
            outcomes.add("message")
            assert b"table.csv" in str(error).encode()
    assert outcomes == {"records", "message"}
