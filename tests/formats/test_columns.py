"""Tables of lines, generators and availability in other units and under other names.

Each must give the clean file's answer, or a message whose advice gives it when followed.
"""

# ruff: noqa: E501  A file is easier to read on one line.

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sweep

#: A triangle whose cheap generator reaches bus 3 through a limited line. In the second hour the
#: roof gives 0.6 MW, and the line 1–3 carries 2/3 of the cheap power, so that is 1.5 MW at most.
FILES = {
    "lines.csv": "from,to,limit,reactance\n1,2,,0.2\n2,3,,0.2\n1,3,1,0.2\n",
    "plants.csv": "name,bus,max_output,cost\ncheap,1,9,10\ndear,3,9,90\nroof,3,1,0\n",
    "sun.csv": "time,roof (MW)\n00:00,0.3\n01:00,0.6\n",
    "load.csv": "time,1,2,3\n00:00,0,0,1\n01:00,0,0,3\n",
}
COST = 0.7 * 10 + 1.5 * 10 + 0.9 * 90
COMMAND = "place lines.csv --generators plants.csv --availability sun.csv --demand load.csv --json"


@pytest.fixture
def place(cli):
    """Run `sweep place` with one of the files replaced, and return its cost and its messages."""

    def run(name, text, *options):
        for file, content in (FILES | {name: text}).items():
            Path(file).write_text(content, encoding="utf-8")
        done = cli(*COMMAND.split(), *options)
        return json.loads(done.out)["baseline_cost"] if done.out else None, done.err

    return run


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("lines.csv", FILES["lines.csv"]),
        ("lines.csv", "Impedances in p.u.\n" + FILES["lines.csv"]),
        ("lines.csv", "Line,Bus from,Bus to,Max Flow (MW),X (%)\na,1,2,,20\nb,2,3,,20\nc,1,3,1,20"),
        ("lines.csv", "From Bus,To Bus,X,Cont Rating,LTE Rating\n1,2,2,,\n2,3,2,,\n1,3,2,1,7\n"),
        ("lines.csv", "from;to;limit;x;length\n;;kVA;Ω/km;m\n1;2;;1;400\n2;3;;2;200\n1;3;1000;4;100"),
        ("lines.csv", "from,to,limit,x (ohm),base_kv\n1,2,,1,10\n2,3,,4,20\n1,3,1,9,30\n"),
        ("lines.csv", "from,to,limit,x (pu),base_mva\n1,2,,1,10\n2,3,,2,20\n1,3,1,3,30\n"),
        ("lines.csv", "from,to,limit,status\n1,2,,1.0\n2,3,,Closed\n1,3,1,on\n1,3,5,0.0\n"),
        ("lines.csv", "Ratings in kW, impedances in ohm\nfrom,to,limit,x\n1,2,,1\n2,3,,1\n1,3,1e3,1"),
        ("lines.csv", "Base kVA 1000, at 40 °C\nfrom,to,limit\n1,2,\n2,3,\n1,3,1\n"),
        ("lines.csv", "from,to,limit,x (ohm),Voltage (kV)\n1,2,,1,10\n2,3,,4,20\n1,3,1,9,30\n"),
        ("lines.csv", "from,to,limit,x,base_mva\n1,2,,1,100\n2,3,,1,\n1,3,1,1,\n"),
        ("lines.csv", "from,to,limit,x_per_km,length_m\n1,2,,1,400\n2,3,,2,200\n1,3,1,4,100\n"),
        ("lines.csv", "from,to,limit,x (ohm/km),length,units\n1,2,,1,4,km\n2,3,,2,2e3,m\n1,3,1,4,1,km"),
        ("lines.csv", "from,to,limit,admittance (1/ohm)\n1,2,,5\n2,3,,5\n1,3,1,5\n"),
        ("lines.csv", "from,to,limit,p_from_mw,MW to,online\n1,2,,7,7,1998\n2,3,,7,7,2004\n1,3,1,7,7,"),
        ("plants.csv", "name,bus,p_nom,p_max_pu,marginal_cost\ncheap,1,9,1,10\ndear,3,9,1,90\nroof,3,1,1,0"),
        ("plants.csv", "name,bus,max_p_mw,cost_gbp_mwh\ncheap,1,9,10\ndear,3,9,90\nroof,3,1,0"),
        ("plants.csv", "name,bus,pmax,cost,pmin_w\ncheap,1,9,10,500\ndear,3,9,90,0\nroof,3,1,0,0"),
        ("plants.csv", "name,bus,pmax,cost,cost unit\ncheap,1,9,1,ct/kWh\ndear,3,9,9,ct/kWh\nroof,3,1,0,ct/kWh"),
        ("plants.csv", FILES["plants.csv"].replace("cost\n", "cost\n,-,-,$\n")),
        ("plants.csv", "CO2 at 80 EUR/t\n" + FILES["plants.csv"]),
        ("sun.csv", "Output in kW and prices in ct/kWh\ntime,roof\n00:00,300\n01:00,600\n"),
        ("sun.csv", "Output in kW\nYield 950 kWh/kWp\ntime,roof\n00:00,300\n01:00,600\n"),
        ("plants.csv", "name,bus,capacity (kWp),cost (ct/kWh)\ncheap,1,9e3,1\ndear,3,9e3,9\nroof,3,1e3,0"),
        ("plants.csv", "name,bus,pmax,cost\ntext,-,kW,$/MWh\ncheap,1,9e3,10\ndear,3,9e3,90\nroof,3,1e3,0"),
        ("plants.csv", "name,bus,pmax,unit,cost\ncheap,1,9e3,kW,10\ndear,3,9e3,kW,90\nroof,3,1,MW,0"),
        ("plants.csv", "GEN UID,Bus ID,PMax MW,Price\ncheap,Bus 1,9,10\ndear,bus003,9,90\nroof,N3,1,0"),
        ("plants.csv", "name,bus,pmax,cost,status\ncheap,1,9,10,1\nold,3,9,1,0\ndear,3,9,90,1\nroof,3,1,0,0"),
        ("sun.csv", "time,roof (kW/kWp)\n00:00,0.3\n01:00,0.6\n"),
        ("sun.csv", "time,roof (Wh/kWp)\n00:00,300\n01:00,600\n"),
        ("sun.csv", "time,roof （ｋＷ）\n00:00,300\n01:00,600\n"),
        ("sun.csv", "time,generator,kW\n00:00,roof,300\n01:00,roof,600\n"),
        ("load.csv", "time,Num Load,Total MW,Bus 1 #1 MW,Bus 3 #1 MW,Bus 3 #2 MW,Bus 3 #1 Mvar\n"
                     "00:00,3,1,0,0.25,0.75,5\n01:00,3,3,0,1,2,5\n"),
        ("load.csv", "time,bus,load id,MW\n00:00,1,1,0\n00:00,3,1,0.5\n00:00,3,2,0.5\n"
                     "01:00,1,1,0\n01:00,3,1,1\n01:00,3,2,2\n"),
        ("load.csv", "time,load_bus_1,B002,node 3\n00:00,0,0,1\n01:00,0,0,3\n"),
    ],
)  # fmt: skip
def test_other_spellings_and_units_give_the_clean_answer(place, name, text):
    cost, messages = place(name, text)
    assert cost == pytest.approx(COST), messages


NINJA = (
    "# Units: time in UTC, electricity in kW\ntime,electricity,temperature\n0:00,300,9\n1:00,600,9"
)
PVGIS = (
    "Nominal power of the PV system (c-Si) (kWp):\t1000.0\nSystem losses (%):\t14.0\n\n"
    "time,P,G(i),T2m\n00:00,300000,410,9\n01:00,600000,800,9\n\nP: PV system power (W)\n"
    "G(i): Global irradiance on the inclined plane (plane of the array) (W/m2)\n"
)


@pytest.mark.parametrize(
    ("name", "text", "cause", "placeholders"),
    [
        ("lines.csv", "from,to,Thermal (MW)\n1,2,\n2,3,\n1,3,1\n", "no line has a limit", {}),
        ("lines.csv", "from,to,limt\n1,2,\n2,3,\n1,3,1\n", "Did you mean", {}),
        ("lines.csv", "from,to,limit,rating\n1,2,,\n2,3,,\n1,3,1,5\n", "has both", {}),
        ("lines.csv", "from,to,limit (A)\n1,2,\n2,3,\n1,3,1\n", "not a power", {}),
        ("lines.csv", "from,to,limit,status\n1,2,,old\n2,3,,new\n1,3,1,new\n", "give 1 or 0", {}),
        ("lines.csv", "de,a,limit\n1,2,\n2,3,\n1,3,1\n", "needs a header",
         {"from=COLUMN": "from=de", "to=COLUMN": "to=a"}),
        ("lines.csv", "1,2,9\n2,3,9\n1,3,1\n", "needs a header",
         {"from=COLUMN": "from=#1", "to=COLUMN": "to=#2,limit=#3"}),
        ("lines.csv", "from,to,limit,x (ohm/km),length\n1,2,,1,4\n2,3,,2,2\n1,3,1,4,1\n",
         "does not say its unit", {}),
        ("plants.csv", FILES["plants.csv"].replace("cost", "cost ($/MW)"), "not a price", {}),
        ("plants.csv", FILES["plants.csv"].replace("cost", "Fuel $/MWh"),
         "generate for free", {}),
        ("plants.csv", FILES["plants.csv"].replace("max_output", "pmax (pu)"), "not a power", {}),
        ("sun.csv", NINJA, "not a generator", {"GENERATOR=COLUMN": "roof=electricity"}),
        ("sun.csv", PVGIS, "not a generator", {"GENERATOR=COLUMN": "roof=P"}),
        ("sun.csv", "time,AC (kW)\n00:00,300\n01:00,600\n", "not a generator", {"GENERATOR": "roof"}),
        ("sun.csv", "time,roof (W/m2)\n00:00,0.3\n01:00,0.6\n", "W/m2", {}),
        ("load.csv", "time,site_1,site_2,site_3\n00:00,0,0,1\n01:00,0,0,3\n", "not a bus", {}),
    ],
)  # fmt: skip
def test_the_advice_in_a_message_works(place, name, text, cause, placeholders):
    _, messages = place(name, text)
    (message,) = (part for part in messages.split("Note: ") if cause in " ".join(part.split()))
    message = " ".join(message.split())
    for placeholder, value in placeholders.items():
        message = message.replace(placeholder, value)
    option = re.search(r"(--[a-z-]*(?:columns|unit)) ('[^']*'|[^\s]*[^\s.,])", message)
    cost, messages = place(name, text, option[1], *shlex.split(option[2]))
    assert cost == pytest.approx(COST), messages


def test_the_size_in_a_generators_name_is_not_the_unit_of_its_column(place):
    place("plants.csv", FILES["plants.csv"].replace("roof", "PV 1 MW"))
    Path("sun.csv").write_text(NINJA)
    problem = sweep.pose(
        "lines.csv",
        generators="plants.csv",
        demand="load.csv",
        availability="sun.csv",
        availability_columns="PV 1 MW=electricity",
    )
    assert problem.generators[-1].max_output == pytest.approx([0.3, 0.6])


def test_a_single_series_is_tied_to_its_generator(place):
    assert place("sun.csv", NINJA.replace("electricity", "roof"), "--availability-column", "roof")[
        0
    ] == pytest.approx(COST)
    Path("roof.csv").write_text(NINJA)
    files = {"generators": "plants.csv", "demand": "load.csv", "availability_column": "electricity"}
    by_file_name = sweep.pose("lines.csv", availability="roof.csv", **files)
    assert by_file_name.generators[-1].max_output == pytest.approx([0.3, 0.6])
    Path("plants.csv").write_text("name,bus,max_output\npanels,3,1\n")
    the_only_one = sweep.pose("lines.csv", availability="roof.csv", **files)
    assert the_only_one.generators[-1].max_output == pytest.approx([0.3, 0.6])


@pytest.mark.parametrize(
    ("name", "text", "options", "words"),
    [
        ("lines.csv", "from,to,limit,tap\n1,2,,1\n2,3,,1\n1,3,1,1\n", [], "'tap' are not modelled"),
        ("sun.csv", "time,roof (W)\n00:00,300\n01:00,600\n", [], "plant of 1 kWp"),
        ("lines.csv", FILES["lines.csv"], ["--columns", "limit=Rate"], "no column 'Rate'"),
        ("lines.csv", FILES["lines.csv"], ["--columns", "Rate=limit"], "NEW is one of"),
        ("lines.csv", FILES["lines.csv"], ["--columns", "limit"], "not understood"),
    ],
)
def test_what_may_change_the_answer_is_named(place, name, text, options, words):
    assert words in " ".join(place(name, text, *options)[1].split())


def test_columns_in_python_and_in_a_study(place):
    place("lines.csv", "a,b,Thermal\n1,2,\n2,3,\n1,3,1\n")
    columns = {"from": "a", "to": "b", "limit (kW)": "Thermal"}
    assert sweep.load_grid("lines.csv", columns=columns).limit.tolist() == [np.inf, np.inf, 1e-3]
    Path("plants.csv").write_text("name,bus,size\nroof,3,1000\n")
    overrides = [
        "grid=file", "grid.path=lines.csv", "grid.columns=from=a,to=b", "repetitions=2",
        "generators={path:plants.csv,unit:kW,columns:{max_output:size}}", "output=study",
    ]  # fmt: skip
    sweep.run(*overrides)
    stored = [json.loads(path.read_text()) for path in Path("study/data").glob("*.json")]
    assert [data["added"][0]["max_output"] for data in stored] == [1]


@pytest.mark.parametrize(
    "text",
    [
        "from,to,R (Ω),X (Ω),base_kv\n1,2,4,3,10\n",
        "from,to,R (mΩ),X (mΩ),base voltage (V)\n1,2,4000,3000,10000\n",
        "from,to,R (ohm),X (ohm),base_kv,base_mva\n1,2,4,3,10,100\n",
        "from,to,R (%),X (%),base_mva\n1,2,40,30,10\n",
        "from,to,r,x,base_kv,base_mva\n,,pu,pu,,\n1,2,0.4,0.3,10,10\n",
        "from,to,r_ohm_per_km,x_ohm_per_km,length_km,vn_kv\n1,2,0.5,0.375,8,10\n",
        "from,to,R (ohm/km),X (ohm/km),length (m),base_kv\n1,2,0.5,0.375,8000,10\n",
        "from,to,r,x,base_mva,voltage\n1,2,0.4,0.3,10,20\n",
        "Impedances in %\nfrom,to,r,x,base_mva\n1,2,40,30,10\n",
    ],
)
def test_impedances_in_any_unit(text):
    Path("lines.csv").write_text(text, encoding="utf-8")
    assert sweep.load_case("lines.csv").feeder.lines[0, :2] == pytest.approx([0.04, 0.03])


def test_impedances_whose_base_is_missing_or_unclear():
    Path("lines.csv").write_text("from,to,R (Ω),X (Ω),base_mva\n1,2,4,3,10\n", encoding="utf-8")
    assert "needs a column base_kv" in sweep.load_case("lines.csv").feeder_problem
    Path("lines.csv").write_text("from,to,r,x,base_kv,base_mva\n1,2,4,3,10,100\n")
    advice = re.search(r"columns='([^']*)'", sweep.load_case("lines.csv").feeder_problem)[1]
    feeder = sweep.load_case("lines.csv", columns=advice).feeder
    assert feeder.lines[0, :2] == pytest.approx([0.04, 0.03])


def prices(path, **options):
    Path("lines.csv").write_text("from,to\n1,2\n")
    problem = sweep.pose("lines.csv", price=path, demand=1, max_generation=5, **options)
    return problem.price.tolist(), problem.hours, str(problem.times[0])


def test_hours_and_quarters_across_with_summaries():
    hours = ",".join(f"Hour {h}" for h in range(1, 25))
    rows = [f"{day}/03/2021,{','.join(map(str, range(24)))},12,{day + 2}" for day in (15, 16)]
    Path("p.csv").write_text("\n".join([f"Delivery day,{hours},Baseload,Rush Hour", *rows]))
    assert prices("p.csv") == ([*range(24)] * 2, 1, "2021-03-15T00:00:00")
    labels = [1, 2, "3A", "3B", *range(4, 25)]
    quarters = ",".join(f"Hour {h} Q{q}" for h in labels for q in range(1, 5))
    usual = ",".join("" if 12 <= k < 16 else "7" for k in range(100))
    autumn = ",".join(map(str, range(100)))
    Path("p.csv").write_text(f"Delivery day,{quarters}\n30/10/2021,{usual}\n31/10/2021,{autumn}\n")
    assert prices("p.csv") == ([7] * 96 + [*range(100)], 0.25, "2021-10-30T00:00:00")


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("2024-03-13 06:00", periods=3, freq="30min"),
        pd.date_range("2024-03-13 06:00", periods=3, freq="30min", tz="+05:30"),
        pd.date_range("2024-03-13 06:00", periods=3, freq="30min", tz="-03:30"),
    ],
)
def test_periods_and_fixed_offsets_in_parquet(index, capfd):
    pd.DataFrame({"price": [4, 5, 6]}, index).to_parquet("p.parquet")
    assert prices("p.parquet") == ([4, 5, 6], 0.5, "2024-03-13T06:00:00")
    assert "panicked" not in capfd.readouterr().err


def test_a_typical_year_is_one_year():
    hours = pd.date_range("2001-01-01", periods=8760, freq="h")
    rows = (f"{2004 + t.month * 5 % 11}-{t:%m-%d %H:%M},{k % 97}" for k, t in enumerate(hours))
    Path("p.csv").write_text("\n".join(["time,price", *rows]))
    assert prices("p.csv")[0] == [k % 97 for k in range(8760)]


def test_regions_that_do_not_match_are_listed():
    Path("case.m").write_text(
        "mpc.baseMVA = 1;\nmpc.bus = [1 3 1 0 0 0 7 1 0 10 4 1.1 0.9; 2 1 2 0 0 0 8 1 0 10 5 1.1 0.9];"
        "\nmpc.gen = [1 0 0 0 0 1 1 1 9 0];\nmpc.gencost = [2 0 0 2 10 0];\n"
        "mpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1 -360 360];\n"
    )
    Path("load.csv").write_text("time,NORTH,COAST\n00:00,1,2\n01:00,2,3\n")
    with pytest.raises(sweep.InputError, match=r"which has 7, 8.*demand_columns"):
        sweep.pose("case.m", demand="load.csv", demand_by="area")
    named = sweep.pose(
        "case.m", demand="load.csv", demand_by="area", demand_columns="8=NORTH,7=COAST"
    )
    assert named.demand.tolist() == [[2, 3], [1, 2]]
    Path("load.csv").write_text("time,4,5\n00:00,1,2\n01:00,2,3\n")
    with pytest.raises(sweep.InputError, match="demand_by=zone"):
        sweep.pose("case.m", demand="load.csv", demand_by="area")


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.txt", "0, 100.0, 33\nx\ny\n1,'A',138.0,3\n0 / END OF BUS DATA\n", "PSS/E.*psse2mpc"),
        ("a.dss", "New Circuit.feeder basekv=12.47\n", "OpenDSS"),
        ("a.aux", "DATA (Bus, [BusNum])\n{\n1\n}\n", "PowerWorld"),
        ("a.json", '{"per_unit": true, "bus": {}}', "PowerModels"),
        ("a.xml", '<rdf:RDF xmlns:cim="urn:cim" xmlns:rdf="urn:rdf"></rdf:RDF>', "CGMES.*from_cim"),
        ("a.m", "function chgtab = scenarios\ndefine_constants;\nchgtab = [1 0 1];\n", "scenarios"),
    ],
)
def test_a_foreign_format_is_named(name, text, words):
    Path(name).write_text(text)
    with pytest.raises(sweep.InputError, match=f" is an? .*{words}"):
        sweep.load_case(name)
