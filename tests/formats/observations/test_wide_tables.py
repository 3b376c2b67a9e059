"""Tables with a column for each variable, as data centres, instruments and people write them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from observation_files import seconds

from parda.errors import InputError
from parda.formats.observations import read_observations, table_text
from parda.formats.observations.reading import Reading
from parda.observations.records import Status, Variable, new_records
from parda.settings.observations import Source

T, S, OK, FLAGGED = Variable.TEMPERATURE, Variable.SALINITY, Status.USED, Status.QUALITY_FLAG
SIX = seconds("2013-10-01T06:00")
PLACE, AT = "time,lat,lon,", "2013-10-01T06:00Z,20,-30,"
ERDDAP = """platform_number,time,latitude,longitude,pres,pres_qc,temp,temp_qc,psal,psal_qc,doxy,doxy_qc
,UTC,degrees_north,degrees_east,decibar,,degree_Celsius,,PSU,,micromole/kg,
9,2013-10-01T06:00:00Z,20.0,-30.0,10.0,1,20.5,1,35.1,4,200,4
9,2013-10-01T06:00:00Z,20.0,-30.0,1000.0,1,5.5,1,NaN,9,NaN,
9,2013-10-01T06:00:00Z,20.0,-30.0,1100.0,4,5.0,1,35.0,1,NaN,
"""
ODV = """//<MissingValueIndicators>-99</MissingValueIndicators>
//<subject>SDN:LOCAL:Wärme</subject><object>SDN:P01::TEMPPR01</object><units>SDN:P06::UPAA</units>
Cruise|Station|Type|yyyy-mm-ddThh:mm:ss.sss|Longitude [degrees_east]|Latitude [degrees_north]|Bot. Depth [m]|\
Depth [m]:PRIMARYVAR:DOUBLE|QV:ODV|Wärme [degC]|QV:SEADATANET|Salinity [psu]|QV:WOD|QV:ODV:SAMPLE
A|1|B|2013-10-01T06:00:00.000|330|20|4000|5|0|20.5|1|35.1|1|1
|||||||50|0|-99|9|35.2|0|1
//a remark
B|2|B|2013-10-02T06:00|331|21|4000|5|1|21.5|4|35.3|0|1
|||||||60|0|19.5|2|35.4|0|8
""".replace("|", "\t")
BOTTLE = """BOTTLE,20131101XYZ
# EXPOCODE,DATE,TIME,LATITUDE,LONGITUDE,CTDPRS,CTDTMP were checked
EXPOCODE,STNNBR,BTLNBR,BTLNBR_FLAG_W,DATE,TIME,LATITUDE,LONGITUDE,DEPTH,CTDPRS,CTDTMP,CTDSAL,CTDSAL_FLAG_W,SALNTY,SALNTY_FLAG_W
,,,,,,,,METERS,DBAR,ITS-90,PSS-78,,PSS-78,
 33X,1,1,3,20131001,0600, 20.0,-30.0,1010,1000.0, 5.5,35.01,2,35.02,2
 33X,1,2,3,20131001, 600, 20.0,-30.0,1010,1000.0, 5.5,-999.0,9,35.03,2
 33X,1,3,2,20131001,0600, 20.0,-30.0,1010,1000.0,-999,-999.0,9,35.04,6
END_DATA
Thanks, all.
"""
CTD = """CTD,20131101XYZ
NUMBER_HEADERS = 7
EXPOCODE = 33X
DATE = 20131001
TIME = 0600
LATITUDE =  20.0000
LONGITUDE = -30.0000
DEPTH = 4000
CTDPRS,CTDPRS_FLAG_W,CTDTMP,CTDTMP_FLAG_W,CTDSAL,CTDSAL_FLAG_W
DBAR,,ITS-90,,PSS-78,
 1000.0,2, 5.5000,6, 35.0100,3
END_DATA
"""
CNV = """* Sea-Bird SBE 9 Data File:
* NMEA Latitude = 20  0.00 N
* NMEA Longitude = 030 00.00 W
* NMEA UTC (Time) = Oct 01 2013  06:00:00
** Ship: Côte
# nvalues = 3
# name 0 = prDM: Pressure, Digiquartz [db]
# name 1 = t190C: Temperature, 2 [ITS-90, deg C]
# name 2 = t090C: Temperature [ITS-90, deg C]
# name 3 = sal00: Salinity, Practical [PSU]
# name 4 = timeJ: Julian Days
# name 5 = flag:  0.000e+00
# span 4 = 274.25, 274.26
# start_time = Oct 01 2013 08:00:00
# bad_flag = -9.990e-29
*END*
   1000.000     5.6000     5.5000    35.0100 274.250000  0.000e+00
   1000.000     5.6000     5.4000 -9.990e-291274.255000  0.000e+00
   1000.000     5.6000     5.3000    35.0300 274.260000 -9.990e-29
"""
METRES_AT_1000_DBAR = 991.6  # at 20°N


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.txt"

    def read_content(content, **keys):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        reading = Reading(Source(files=["unread"], **keys))
        return np.concatenate([new_records(0), *read_observations(path, reading)]), reading

    return read_content


def told(records):
    return records[["variable", "value", "status"]].tolist()


def test_erddap_with_a_row_of_units_or_units_in_titles(read):
    records, reading = read(ERDDAP)
    assert told(records) == [(T, 20.5, OK), (S, 35.1, FLAGGED), (T, 5.5, OK), (T, 5, FLAGGED), (S, 35, FLAGGED)]
    assert records[["time", "longitude", "latitude", "platform"]][2].tolist() == (SIX, -30, 20, b"9")
    assert_allclose(records["depth"][2], METRES_AT_1000_DBAR, atol=0.2)
    assert set(reading.left) == {"doxy", "doxy_qc"} and not reading.warnings
    titles, units, *rows = ERDDAP.splitlines()
    titles = [f"{title} ({u})" if u else title for title, u in zip(titles.split(","), units.split(","), strict=True)]
    assert read("\n".join([",".join(titles), *rows]))[0].tobytes() == records.tobytes()
    assert read(ERDDAP * 2)[0].tobytes() == records.tobytes() * 2


@pytest.mark.parametrize("block", [40, 2**19])
def test_odv_stations_and_each_columns_own_scale(read, monkeypatch, block):
    monkeypatch.setattr(table_text, "_BLOCK_CHARACTERS", block)
    records, reading = read(ODV)
    assert records["value"].tolist() == [20.5, 35.1, 35.2, 21.5, 35.3, 19.5, 35.4]
    assert records["status"].tolist() == [OK, FLAGGED, OK, FLAGGED, OK, FLAGGED, FLAGGED]
    assert records[["time", "longitude", "depth", "platform"]][[2, 6]].tolist() == [
        (SIX, 330, 50, b"A"),
        (SIX + 86_400, 331, 60, b"B"),
    ]
    assert reading.format == "ODV spreadsheet" and not reading.warnings


@pytest.mark.parametrize(
    ("title", "cell"), [("time_ISO8601", "2013-10-01T06:00"), ("Chronological Julian Date [days]", "2456567.25")]
)
def test_an_odv_series_has_its_own_times(read, title, cell):
    text = f"Cruise,Station,yyyy-mm-ddThh:mm,Longitude,Latitude,{title},Depth [m],Temperature [degC]\n"
    records, _ = read(f"{text}A,1,2013-01-01T00:00,1,2,{cell},5,20\n,,,,,{cell},6,21\n")
    assert records[["time", "latitude"]].tolist() == [(SIX, 2)] * 2


def test_woce_bottles_and_ctd(read):
    bottles, reading = read(BOTTLE)
    assert told(bottles) == [(T, 5.5, OK), (S, 35.01, OK), (T, 5.5, OK), (S, 35.03, FLAGGED), (S, 35.04, OK)]
    assert reading.left["DEPTH"] == "the depth of the floor" and not reading.warnings
    assert read("sep=,\n" + BOTTLE.replace(",", ", "))[0].tobytes() == bottles.tobytes()
    ctd, reading = read(CTD)
    assert told(ctd) == [(T, 5.5, OK), (S, 35.01, FLAGGED)] and not reading.warnings
    for records in (bottles, ctd):
        assert set(records[["time", "longitude", "latitude", "platform"]].tolist()) == {(SIX, -30, 20, b"33X")}
        assert_allclose(records["depth"], METRES_AT_1000_DBAR, atol=0.2)


def test_a_sea_bird_cast_and_mooring(read):
    records, reading = read(CNV.replace("*END*", "# <sensor/>\n" * 500 + "*END*").encode("cp1252"))
    assert told(records) == [(T, 5.5, OK), (S, 35.01, OK), (T, 5.4, OK), (T, 5.3, FLAGGED), (S, 35.03, FLAGGED)]
    assert set(records[["time", "longitude", "latitude", "platform"]].tolist()) == {(SIX, -30, 20, "Côte".encode())}
    assert not reading.warnings
    under_way, _ = read(CNV.replace("# span 4", "# span 0 = 0.0, 0.0\n# span 4"))
    assert under_way["time"][-1] == SIX + 864
    moored, _ = read(CNV.replace("274.26\n", "365.9\n").replace("274.260000", "  1.500000"))
    assert moored["time"][[0, -1]].tolist() == [SIX, seconds("2014-01-01T12:00")]


def test_copernicus_rows_with_their_flags_and_a_pressure_for_a_missing_depth(read):
    header = "variable,platform_id,time,longitude,latitude,depth,pressure,value,value_qc\n"
    rows = "EWCT,9,2013-10-01,-30,20,10,,0.1,1\nNSCT,9,2013-10-01,-30,20,,1000,0.2,4\nDOX1,9,2013-10-01,-30,20,1,,5,1\n"
    records, reading = read(header + rows)
    assert told(records[:2]) == [(Variable.U, 0.1, OK), (Variable.V, 0.2, FLAGGED)] and "DOX1" in reading.left
    assert_allclose(records["depth"][:2], [10, METRES_AT_1000_DBAR], atol=0.2)


@pytest.mark.parametrize(
    ("titles", "cells", "expected", "warning"),
    [
        ("depth,temp_degF", "5,68", [(T, 20, OK)], ""),
        ("depth,Temp", "5,20", [(T, 20, OK)], "Temp in degC"),
        ("depth,CTD water temperature (K),air_temperature (K)", "5,293.15,280", [(T, 20, OK)], ""),
        ("depth,sal,T_probe_temp (degC)", "5,35,20", [(S, 35, OK)], "cannot be sure"),
        ("depth,sal,temp (volts)", "5,35,2", [(S, 35, OK)], "'volts'"),
        ("depth,sal,QF_sal", "5,35,4", [(S, 35, FLAGGED)], "assumed"),
        ("depth,sal,flag", "5,35,bad", [(S, 35, FLAGGED)], ""),
        ("depth,sal,xy_qc", "5,35,4", [(S, 35, OK)], "of no column"),
        ("depth,sal,position_qc", "5,35,4", [(S, 35, FLAGGED)], "assumed"),
        ("depth,temp_C,flag,sal,flag", "5,20,0,35,4", [(T, 20, OK), (S, 35, FLAGGED)], "assumed"),
        ("depth,temp_C,sal,QC", "5,20,35,111141", [(T, 20, FLAGGED), (S, 35, OK)], "assumed"),
        ("depth,T_20 (degC),QT_5020", "5,20,3", [(T, 20, OK)], ""),
        ("depth,sal,sal_qc_agg", "5,35,3", [(S, 35, FLAGGED)], ""),
        ("depth,psal,psal_adjusted,data_mode", "5,35,35.5,D", [(S, 35.5, OK)], ""),
        ("depth,psal,psal_adjusted,data_mode", "5,35,,R", [(S, 35, OK)], ""),
        ("depth,psal,psal_adjusted,data_mode", "5,35,,D", [(S, 35, FLAGGED)], ""),
        ("sst (degC),pressure (hPa),ucur (m/s)", "20,1013,1", [(Variable.SST, 20, OK)], "has no depth"),
        ("depth,lat_uv,u (cm/s)", "5,20,50", [(Variable.U, 0.5, Status.DEPTH_MEAN)], ""),
    ],
)
def test_columns_and_what_is_said_of_them(read, titles, cells, expected, warning):
    records, reading = read(f"{PLACE}{titles}\n{AT}{cells}\n")
    assert_allclose(told(records), expected, atol=1e-9)
    assert warning in " ".join(reading.warnings) and bool(warning) == bool(reading.warnings)


@pytest.mark.parametrize(
    ("titles", "cells", "depth", "warns"),
    [
        ("DEPTH,pres (dbar),sal", "4000,1000,35", METRES_AT_1000_DBAR, True),
        ("depth,pres (dbar),sal", "990,1000,35", 990, False),
        ("depth,pressure,sal", "5,1013,35", 5, False),
        ("DEPTH,pres (dbar),variable,value", "4000,1000,salinity,35", METRES_AT_1000_DBAR, True),
        ("altitude (m),sal", "-5,35", 5, False),
        ("z,sal", "-50,35", 50, True),
        ("sal_10m", "35", 10, False),
    ],
)
def test_depths(read, titles, cells, depth, warns):
    records, reading = read(f"{PLACE}{titles}\n{AT}{cells}\n")
    assert_allclose(records["depth"], [depth], atol=0.2)
    assert bool(reading.warnings) == warns


@pytest.mark.parametrize(
    "text",
    [
        "Year,Month,Day,Hour,Minute,Lat,Lon,Depth,Sal\n2013,10,1,6,0,20,-30,5,35.5\n",
        "Latitude: 20 N\nLongitude: 30 W\nDate: 1 Oct 2013\nTime: 06:00\nDepth: 4000\n\nDepth;Sal\n5;35,5\n",
        "date time lat lon depth (m) sal\n20131001  600  20.0  -30.0  5  35.5\n",
        "Type,obs,time,lat,lon,depth,sal\nB,1,2013-10-01T06:00,20,-30,5,35.5\nTotal,1,,20,-30,5,35.5\n",
    ],
)
def test_other_layouts(read, text):
    assert read(text)[0][["time", "longitude", "latitude", "depth", "value"]].tolist() == [(SIX, -30, 20, 5, 35.5)]


def test_every_row_is_counted(read):
    records, _ = read(f"{PLACE}depth,sal\n{AT}5,35\n{AT}5,oops\n{AT}35\n,20,-30,5,35\n{AT}5,NA\n")
    assert records["status"].tolist() == [OK, OK, Status.UNREADABLE_ROW, Status.BAD_TIME]
    assert np.isnan(records["value"][1])


def test_a_source_names_its_own_columns_units_and_flags(read):
    keys = {
        "variables": {"Wann": "time", "Tiefe": "depth", "T1": "temperature", "T2": "temperature", "sal": "skip"},
        "units": {"T1": "degF", "t2": "degC", "Tiefe": "ft"},
        "flags": {"G": {"good": ["A"], "of": "T2"}, "flag": False},
    }
    records, reading = read(f"Wann,lat,lon,Tiefe,T1,T2,sal,G,flag\n{AT}100,68,21,35,B,4\n", **keys)
    assert_allclose(told(records), [(T, 20, OK), (T, 21, FLAGGED)])
    assert_allclose(records["depth"], 30.48)
    assert reading.flags == {"G": "A"} and not reading.warnings
    records, _ = read(f"{PLACE}depth,variable,value,G\n{AT}5,T1,68,B\n{AT}5,T2,21,B\n{AT}5,sal,35,A\n", **keys)
    assert_allclose(told(records), [(T, 20, OK), (T, 21, FLAGGED)])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CTD.replace("END_DATA\n", ""), "no line END_DATA"),
        (CTD.replace("20.0000", "20 or so"), "the header's latitude '20 or so' cannot be read"),
        ("//a remark\n" * 30_000 + ODV, "limit of 20,000 comments"),
        (CTD * 2, "more than one file"),
        (CNV * 2, "more than one file"),
        (CNV.replace("NMEA Lat", "Other"), "has no latitude"),
        (CNV.replace("# nvalues = 3", "# file_type = binary"), "ASCII"),
        (ERDDAP + ERDDAP.replace("temp,temp_qc,psal,psal_qc", "psal,psal_qc,temp,temp_qc"), "a second header"),
        (f"{PLACE}temp\n{AT}20\n", "needs a depth"),
        (f"{PLACE}pressure,temp\n{AT}1013,20\n", "no units"),
        ("lat,lon,depth,temp\n1,2,3,4\n", "no column time"),
    ],
    ids=lambda value: value[:20],
)
def test_what_cannot_be_understood_is_refused(read, content, message):
    with pytest.raises(InputError, match=rf"table\.txt.*{message}"):
        read(content)


def test_the_limit_counts_values(read, monkeypatch):
    monkeypatch.setattr(table_text, "MAX_LINES", 8)
    with pytest.raises(InputError, match="limit of 4 lines of 2 values"):
        read(ERDDAP)


CELLS = st.none() | st.integers(100, 39_999).map(lambda n: n / 1000)
STATIONS = st.lists(st.lists(st.tuples(CELLS, CELLS, st.booleans()), min_size=1, max_size=4), min_size=1, max_size=3)


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(
    stations=STATIONS, kind=st.sampled_from(["erddap", "odv", "exchange", "cnv"]), end=st.sampled_from(["\n", "\r\n"])
)
def test_every_format_gives_the_records_that_were_written(read, stations, kind, end):
    head, gap, missing, (good, bad), tail = {
        "erddap": ("time,lat,lon,depth,temp,psal,flag\nUTC,,,m,degC,1e-3,", ",", "NaN", "14", ""),
        "odv": ("yyyy-mm-ddThh:mm\tLat\tLon\tDepth\tT [degC]\tS\tQV:ODV:SAMPLE", "\t", "", "08", ""),
        "exchange": (
            "BOTTLE\nDATE,LATITUDE,LONGITUDE,CTDPRS,CTDTMP,CTDSAL,CTDPRS_FLAG_W\n,,,DBAR,ITS-90,PSS-78,",
            ",", "-999", "23", "END_DATA",
        ),
        "cnv": (
            "* Sea-Bird\n" + "".join(f"# name {n} = {name}\n" for n, name in enumerate(
                ["timeY:", "latitude:", "longitude:", "depSM: [m]", "t090C: [deg C]", "sal00:", "flag:"]
            )) + "*END*",
            "  ", "-9.990e-29", ("0", "-9.990e-29"), "",
        ),
    }[kind]  # fmt: skip
    lines, expected = [head], []
    for number, samples in enumerate(stations):
        for level, (*values, is_good) in enumerate(samples):
            station = [str(SIX) if kind == "cnv" else "2013-10-01T06:00", f"{number}.5", "-30.0"]
            cells = [missing if value is None else str(value) for value in values]
            station = [""] * 3 if kind == "odv" and level else station
            lines.append(gap.join([*station, "0", *cells, good if is_good else bad]))
            for variable, value in zip((T, S), values, strict=True):
                expected += [(SIX, number + 0.5, variable, value, OK if is_good else FLAGGED)] * (value is not None)
    records, _ = read("\n".join([*lines, tail]).replace("\n", end))
    assert records[["time", "latitude", "variable", "value", "status"]].tolist() == expected


@pytest.mark.parametrize("sample", [ERDDAP, ODV, BOTTLE, CTD, CNV], ids=range(5))
def test_damaged_files_give_records_or_a_message(read, sample):
    random, outcomes = np.random.default_rng(0), set()
    pieces = [*(bytes([byte]) for byte in b'",;\n\r\t\0-/.:(=e9 \xff'), "²٣".encode(), b""]
    for _ in range(80):
        content = bytearray(sample.encode())
        for place in random.integers(0, len(content), random.integers(1, 12)):
            content[place : place + random.integers(0, 4)] = pieces[random.integers(len(pieces))]
        try:
            outcomes.add(read(bytes(content))[0].dtype)
        except InputError as error:
            outcomes.add("table.txt" in str(error))
    assert outcomes == {new_records(0).dtype, True}
