"""Misleading cells: false lookalikes of times, units and totals, and real ones in disguise."""

import datetime as dt
from pathlib import Path

import pytest

import sweep
from sweep.formats.hints import Hints
from sweep.formats.series.align import align
from sweep.formats.series.dates import format_time
from sweep.formats.series.read import read_series
from sweep.support.options import using_flags

VALUES = [20.5 + k * 7 % 31 for k in range(48)]
SITES = ",".join(f"Site {k + 1}" for k in range(24))


@using_flags()
def read(text, quantity="price", buses=(), **hints):
    Path("file.csv").write_text(text, encoding="utf-8")
    series = read_series(Path("file.csv"), Hints(**hints), quantity, buses)
    return align({"x": series})


def table(header, row="{t},{v}", minutes=60):
    """Return `VALUES` as a table from midnight on 17 June 2024, with rows in the format `row`."""
    lines, step = [header], dt.timedelta(minutes=minutes)
    for period, value in enumerate(VALUES):
        start = dt.datetime(2024, 6, 17) + period * step
        unix_start = int(start.replace(tzinfo=dt.UTC).timestamp())
        fields = {
            "t": start,
            "end": start + step,
            "v": value,
            "he": start.hour + 1,  # hour ending
            "part": start.hour / 24,  # the fraction of the day
            "once": start.date() if start.hour == 0 else "",  # a date in merged cells
            "unix": unix_start,
            "unix_end": unix_start + 60 * minutes,
        }
        lines.append(row.format(**fields))
    return "\n".join(lines) + "\n"


#: For each case: the file's text, the column to choose, and the minutes per period.
TIMES = {
    "hours after a date": (table("period,price", "{t:%Y-%m-%dT%H},{v}"), None, 60),
    "hours 1 to 24 after a date": (table("Date,price", "{t:%m/%d/%Y} {he:02},{v}"), None, 60),
    "an ISO interval": (table("when,price", "{t:%FT%R}/{end:%FT%R},{v}"), None, 60),
    "SAS": (table("when,price", "{t:%d}JUN2024:{t:%H:%M:%S},{v}"), None, 60),
    "Chinese dates": (table("时间,电价", "{t:%Y}年{t:%m}月{t:%d}日 {t:%H:%M},{v}"), None, 60),
    "military time": (table("date,time,price", "{t:%F},{t:%H%M},{v}", 30), None, 30),
    "hours called time": (table("date,time,price", "{t:%F},{he},{v}"), None, 60),
    "parts of a day": (table("date,time,price", "{t:%F},{part:.6f},{v}"), None, 60),
    "Excel's first day": (table("date,time,price", "{t:%F},1899-12-30 {t:%T},{v}"), None, 60),
    "Python's first day": (table("date,time,price", "{t:%F},1900-01-01 {t:%T},{v}"), None, 60),
    "merged dates": (table("date,hour,price", "{once},{he},{v}"), None, 60),
    "a month's name": (table("year,month,day,hour,price", "2024,June,{t.day},{he},{v}"), None, 60),
    "Unix times": (table("epoch,end_time,price", "{unix},{unix_end},{v}", 15), None, 15),
    "a date of issue": (table("Published,Date,Hour,price", "2024-06-01,{t:%F},{he},{v}"), None, 60),
    "a time of change": (table("Date,Hour,Updated,price", "{t:%F},{he},{end},{v}"), None, 60),
    "a weekday": (table("date,Day,price", "{t:%F},{t:%a},{v}", 1440), None, 1440),
    "23:59": (table("time,price", "{end},{v}", 30).replace("18 00:00", "17 23:59"), None, 30),
    "minutes up to 24:00": (
        table("date,hour,minute,price", "{t:%F},{end:%H,%M},{v}", 30).replace("00,00", "24,00"),
        None,
        30,
    ),
    "a real-time price": (table("time,Real Time Price"), None, 60),
    "the least value": (table("time,min,max", "{t},{v},99"), "min", 60),
    "an accent apart": (table("He\u0301lice,price"), None, 60),
    "one name twice": (table("time,price,price", "{t},1,{v}"), "#3", 60),
    "24 sites": (table(f"time,{SITES}", "{t},{v}" + ",1" * 23), "Site 1", 60),
    "24 sites, one by position": (table(f"time,{SITES}", "{t},{v}" + ",1" * 23), "#2", 60),
    "summaries": (table("time,price") + "Min,1\nMax,99\nSource: us,2001-2024\n", None, 60),
    "a row of dashes": (table("time,price,node,kind\n,-,-,", "{t},{v},A,B"), None, 60),
    "a row per day in parts": (
        "year,month,day," + ",".join(f"h{k + 1}" for k in range(24)) + "\n"
        + "".join(f"2024,6,{17 + d},{str(VALUES[24 * d :][:24])[1:-1]}\n" for d in (0, 1)),
        None,
        60,
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", TIMES)
def test_the_times_are_found(name):
    text, column, minutes = TIMES[name]
    aligned = read(text, column=column)
    assert aligned.values["x"][:, 0].tolist() == VALUES
    assert (format_time(aligned.wall[0]), aligned.hours) == ("2024-06-17 00:00", minutes / 60)


def test_part_of_a_day_whose_hours_and_quarters_count_from_one():
    rows = "".join(f"2024-06-17,{k // 4 + 1},{k % 4 + 1},5\n" for k in range(8))
    assert format_time(read("date,hour,interval,price\n" + rows).wall[0]) == "2024-06-17 00:00"


def test_a_month_and_day_without_a_year():
    aligned = read(table("Time stamp,price", '"Jun {t.day}, {t:%I:%M %p}",{v}', 30))
    assert (aligned.values["x"][:, 0].tolist(), aligned.hours) == (VALUES, 0.5)


@pytest.mark.parametrize(
    ("quantity", "header", "factor"),
    [
        ("demand", "time,Load (kilowatts)", 1e-3),
        ("demand", "time,Usage (kilowatt-hours)", 2e-3),
        ("demand", "time,Load (Watts)", 1e-6),
        ("demand", "time,Watts Bar", 1),
        ("demand", "time,power_W", 1e-6),
        ("demand", "time,Zone_W", 1),
        ("demand", "time,LoadKW", 1e-3),
        ("demand", "time,ConsumptionkWh", 2e-3),
        ("demand", "time,P [kWel]", 1e-3),
        ("demand", "time,load (MWh/h)", 1),
        ("demand", "time,実績(万kW)", 10),
        ("demand", "Lastgang KW 25\ntime,load", 1),
        ("demand", "GW Energy Ltd\ntime,load", 1),
        ("demand", "Substation 110/20 kV\ntime,load", 1),
        ("demand", "Site,Mill\nPeak (kW),500\ntime,load", 1),
        ("price", "time,PriceCentsPerKWh", 10),
        ("demand", "Sales in MWh/a\ntime,load", 1),
        ("price", "CO2 price in EUR/t: 80\ntime,price", 1),
        ("price", "time,price (A)", 1),
        ("price", "Without the fee of 2 ct/kWh\ntime,price", 1),
        ("price", "Prices Q1 ct/kWh\ntime,price", 10),
        ("price", "Prices in EUR/100 kWh\ntime,price", 10),
    ],
)
def test_only_the_unit_of_the_values_converts_them(quantity, header, factor):
    aligned = read(table(header, minutes=30), quantity)
    assert aligned.values["x"][:, 0] == pytest.approx([factor * value for value in VALUES])


def test_an_unused_unit_in_a_remark_is_noted():
    notes = read(table("time,load") + "Total (kWh),500\n", "demand").notes
    assert any("'Total (kWh)'" in note and "--unit" in note for note in notes)


def test_a_unit_in_the_label_of_each_row():
    text = "time,kind,value\n" + "".join(
        f"{h}:00,Import (kW),1000\n{h}:00,Export (MW),2\n" for h in (0, 1)
    )
    assert read(text, "demand", column="Import").values["x"][:, 0].tolist() == [1, 1]


def test_short_rows_of_a_bus_with_one_letter_are_no_trailer():
    rows = "".join(f"{bus},{h}:00,{h + 1}\n" for bus in "AB" for h in (0, 1))
    aligned = read("bus,time,load,q,kind,remark\n" + rows, "demand", ("A", "B"))
    assert aligned.values["x"].tolist() == [[1, 1], [2, 2]]


def test_numbers_that_may_be_buses_or_hours_are_refused():
    text, buses = "Barra,MW\n" + "".join(f"{k + 1},2.5\n" for k in range(24)), range(1, 25)
    with pytest.raises(sweep.InputError, match=r"periods or buses.*--time-columns"):
        read(text, "demand", buses)
    assert read(text, "demand", buses, time_columns="Barra").values["x"].shape == (24, 1)


@pytest.mark.parametrize(
    "text",
    [
        "day,period,price\n1,1,7\n1,2,7\n999999999999,2,7\n",
        "date,hour,price\n2024-06-17,1,7\n2024-06-17,2,7\n2024-06-17,999999999999,7\n",
    ],
)
def test_an_absurd_time_is_refused(text):
    with pytest.raises(sweep.InputError):
        read(text)


@pytest.mark.parametrize(
    ("header", "row", "noted"),
    [
        ("time,load,unit", "{t},{v},widgets", True),
        ("time,load,unit", "{t},{v},MW", False),
        ("time,load,unit", "{t},{v},", False),
        ("time,load,site", "{t},{v},widgets", False),
    ],
)
def test_an_unknown_unit_is_noted(header, row, noted):
    aligned = read(table(header, row), "demand")
    assert aligned.values["x"][:, 0].tolist() == VALUES
    assert any("'widgets'" in note and "--unit" in note for note in aligned.notes) == noted


@pytest.mark.parametrize(("days", "noted"), [([17], True), ([17, 18], False)])
def test_24_periods_of_one_date_may_be_half_a_day(days, noted):
    rows = "".join(f"2024-06-{day},{k + 1},{k % 5}\n" for day in days for k in range(24))
    aligned = read("date,settlement period,price\n" + rows)
    assert any("for an hour" in note for note in aligned.notes) == noted
