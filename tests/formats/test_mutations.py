"""However a small valid file is spoilt, a reader gives an answer or an InputError."""

import contextlib
import faulthandler
import random
import re
from pathlib import Path

import numpy as np
import pytest

import sweep
from sweep.formats.hints import Hints
from sweep.formats.series.align import align
from sweep.formats.series.read import read_series

HOURS = ",".join(f"HE {hour + 1}" for hour in range(24))
SERIES = [
    "Prices in ct/kWh\ntime,price\n" + "".join(f"2024-03-31 0{h}:00,1.{h}\n" for h in (0, 1, 3, 4)),
    "time;bus;value;unit\n" + "".join(f"{h}:30;{b};1,5;kW\n" for h in (0, 1, 2) for b in (1, 2)),
    "T;\n" + "".join(f"2024;6;17;{k + 1};4.{k};\n" for k in range(24)) + "*\n",
    f"06/17/2024\nNode,{HOURS}\n1,{'2.5,' * 23}1\n2,{'3.5,' * 23}1\n",
    "HourUTC,Local,1,2,Sum\n"
    + "".join(f"2024-01-02 {h}:00,2024-01-02 {h + 1}:00,1,2,3\n" for h in (1, 2)),
    "day,period,load [MWh]\n" + "".join(f"{d},{p},7\n" for d in (1, 2) for p in (1, 2, 3)),
]
LINES = "# in kW\nfrom,to,limit,reactance,status\n1,2,1.5,0.2,1\n2,3,,0.1,1\n3,1,2,0.3,0\n"
CASE = """function mpc = tiny
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1; 2 1 90 0 0 0 1; 3 1 5 0 1 0 2];
mpc.gen = [1 0 0 0 0 1 100 1 250 10; 2 0 0 0 0 1 100 0 50 0];
mpc.branch = [1 2 0 0.1 0 250 0 0 0 0 1; 2 3 0 0.2 0 0 0 0 1.1 5 1];
mpc.gencost = [2 0 0 3 0.1 5 150 0; 1 0 0 2 0 0 50 900];
mpc.gen_name = {'a'; 'b'};
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD] = idx_bus;
if 1
  mpc.bus(:, PD) = mpc.bus(:, PD) / sqrt(1e2);
end
"""
PIECES = [*'",;:\n\t -.#%()[]{}=\'*/', "", "0", "-1", "99", "1e400", "NaN", "Inf", "24", "2024",
          "999999999999", "é", "\0", "end", "kW", "[]", "\n\n"]  # fmt: skip


def mutated(rng, text):
    words = re.findall(r"\w+|.|\n", text)
    for _ in range(rng.randint(1, 3)):
        k, kind = rng.randrange(len(words)), rng.random()
        if kind < 0.7:
            words[k] = rng.choice(PIECES if kind < 0.5 else words) + words[k] * (kind < 0.15)
        elif kind < 0.9:
            words[k : k + rng.randint(1, 12)] *= rng.choice([0, 2])
        else:
            del words[k + 1 :]
        words = words or [""]
    return "".join(words)


def series(path, quantity, buses):
    return align({"x": read_series(path, Hints(), quantity, buses)}).values["x"]


def grid(path):
    return sweep.load_case(path).grid.admittance


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("sample", range(len(SERIES) + 2))
def test_an_answer_or_an_input_error(sample):
    text, rng = [*SERIES, LINES, CASE][sample], random.Random(sample)
    path = Path("file.m" if text is CASE else "file.csv")
    kinds = [("price", ()), ("demand", (1, 2))]
    faulthandler.dump_traceback_later(300, exit=True, file=2)  # a hang must fail, not wait
    answers = 0
    for k in range(600 if text is CASE else 120):
        path.write_text(mutated(rng, text))
        with contextlib.suppress(sweep.InputError):
            found = series(path, *kinds[k % 2]) if text in SERIES else grid(path)
            assert not np.isnan(found).any(), path.read_text()
            answers += 1
    faulthandler.cancel_dump_traceback_later()
    assert answers
