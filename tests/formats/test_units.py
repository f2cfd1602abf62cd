"""The unit parser: a unit is read as a whole, and its dimension decides what it can measure."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sweep.formats.tables.units import IMPEDANCE, LENGTH, PRICE, Kind, is_unit, parse_unit


@pytest.mark.parametrize(
    ("text", "factor", "kind"),
    [
        ("capacity (kWp)", 1e-3, Kind.POWER),
        ("capacity_Wp", 1e-6, Kind.POWER),
        ("size [Wp]", 1e-6, Kind.POWER),
        ("CapacityMWp", 1, Kind.POWER),
        ("roof （ｋＷ）", 1e-3, Kind.POWER),
        ("P/kW", 1e-3, Kind.POWER),
        ("Load MW / Last MW", 1, Kind.POWER),
        ("Bus 10 kW", 1e-3, Kind.POWER),
        ("load in kW per bus", 1e-3, Kind.POWER),
        ("roof of 400 kWp (W)", 1e-6, Kind.POWER),
        ("use (kWh/day)", 1e-3 / 24, Kind.POWER),
        ("energy (kWh/15min)", 4e-3, Kind.POWER),
        ("KWH/hh (per half hour)", 2e-3, Kind.POWER),
        ("use (kW·h)", 1e-3, Kind.ENERGY),
        ("Rating (K Va)", 1e-3, Kind.POWER),
        ("Halifax 100 MW", 1, Kind.POWER),
        ("limitKw", 1e-3, Kind.POWER),
        ("Rating (MW/MVA)", 1, Kind.POWER),
        ("Capacity (MW per direction)", 1, Kind.POWER),
        ("Load in kW per zone", 1e-3, Kind.POWER),
        ("Load (MW/h)", 1, Kind.POWER),
        ("kWh/15m", 4e-3, Kind.POWER),
        ("MWh per settlement period", 1, Kind.ENERGY),
        ("Kilowattstunden", 1e-3, Kind.ENERGY),
        ("roof (kW/kWp)", 1, Kind.SHARE),
        ("roof [W/kWp]", 1e-3, Kind.SHARE),
        ("output_kw_per_kwp", 1, Kind.SHARE),
        ("wind (MW/MW)", 1, Kind.SHARE),
        ("yield (kWh/kWp)", 1, Kind.YIELD),
        ("GHI (W/m2)", None, Kind.INTENSITY),
        ("GHI (W/m²)", None, Kind.INTENSITY),
        ("Beam (W/m^2)", None, Kind.INTENSITY),
        ("ghi_w_m2", None, Kind.INTENSITY),
        ("G [W m-2]", None, Kind.INTENSITY),
        ("kWh/m2", None, Kind.INTENSITY),
        ("ramp (MW/min)", None, Kind.INTENSITY),
        ("kW/household", None, Kind.INTENSITY),
        ("load (thousand MWh)", None, Kind.OTHER),
        ("load (100 kW)", None, Kind.OTHER),
        ("load (EUR/MWh)", None, Kind.PRICE),
        ("Bus 1 #1 Mvar", None, Kind.REACTIVE),
    ],
)
def test_units_of_a_power(text, factor, kind):
    unit = parse_unit(text)
    assert unit.kind is kind
    assert factor is None or unit.factor == pytest.approx(factor)


@pytest.mark.parametrize(
    "text",
    [
        "load_WP",
        "Zone A",
        "roof 400 kWp",
        "DE/LU",
        "Import/Export",
        "A/B",
        "Mill",
        "meter 3",
        "Load w/ HP",
    ],
)
def test_words_that_are_no_units(text):
    assert parse_unit(text) is None


@pytest.mark.parametrize(
    ("text", "factor"),
    [
        ("LBMP ($/MWHr)", 1), ("€/MW·h", 1), ("EUR/(MW*h)", 1), ("$/MW/h", 1), ("$/MW-h", 1),
        ("zł/MWh", 1), ("元/kWh", 1000), ("price_eur_kwh", 1000), ("price_ct_kwh", 10),
        ("p/kWh", 10), ("mills/kWh", 1), ("kEUR/GWh", 1), ("Rp./kWh", 10), ("MW", 1),
        ("€ct/kWh", 10), ("€c/kWh", 10), ("cEUR/kWh", 10), ("US¢/kWh", 10), ("Cent pro kWh", 10),
        ("cents per kilowatthour", 10), ("dollars per megawatt hour (nominal)", 1), ("C$/MWh", 1),
        ("c$/kWh", 10), ("Ft/kWh", 1000), ("€/MWhel", 1), ("$/MW hr", 1), ("EUR/MWh per hour", 1),
        ("Cost (Ct/K Wh)", 10),
        ("cost (EUR/kW)", None), ("$/MW-year", None), ("$/kW-yr", None), ("EUR/MW/a", None),
        ("cost_eur_per_mw", None), ("$/MMBtu", None), ("EUR/t", None), ("$/h", None),
        ("price per kWh in cents", 10), ("cost (ct)", None), ("LMP CT ($/MWh)", 1),
        ("gCO2/kWh", None), ("t/MWh", None), ("EUR/kWh/year", None), ("cost_kw", None),
    ],
)  # fmt: skip
def test_only_money_per_energy_is_a_price(text, factor):
    unit = parse_unit(text, PRICE)
    assert (unit.kind is Kind.PRICE) == (factor is not None)
    assert factor is None or unit.factor == pytest.approx(factor)


@pytest.mark.parametrize(
    ("text", "factor", "kind"),
    [
        ("R (Ω)", 1, Kind.IMPEDANCE),
        ("R (\u2126)", 1, Kind.IMPEDANCE),
        ("X [mΩ]", 1e-3, Kind.IMPEDANCE),
        ("r_ohm_per_km", 1, Kind.IMPEDANCE_PER_LENGTH),
        ("x_ohm_km", 1, Kind.IMPEDANCE_PER_LENGTH),
        ("x_ohmkm", 1, Kind.IMPEDANCE_PER_LENGTH),
        ("x_per_km", 1, Kind.IMPEDANCE_PER_LENGTH),
        ("xOhmPerKm", 1, Kind.IMPEDANCE_PER_LENGTH),
        ("X (mΩ/m)", 1, Kind.IMPEDANCE_PER_LENGTH),
        ("X (ohms/mile)", 1 / 1.609344, Kind.IMPEDANCE_PER_LENGTH),
        ("X (ohm/1000 ft)", 1 / 0.3048, Kind.IMPEDANCE_PER_LENGTH),
        ("X (%)", 0.01, Kind.SHARE),
        ("X (p.u. on 100 MVA)", 1, Kind.SHARE),
    ],
)
def test_units_of_an_impedance(text, factor, kind):
    assert parse_unit(text, IMPEDANCE) == (pytest.approx(factor), kind)


def test_units_of_a_length():
    factors = [parse_unit(f"length ({unit})", LENGTH).factor for unit in ("km", "m", "ft")]
    assert factors == [1, 1e-3, 0.0003048]


@given(st.text("kMWhp/ _(%)Ω€.-per1·", max_size=14))
def test_any_text_gives_a_positive_factor_or_no_unit(text):
    for unit in (parse_unit(text), parse_unit(text, PRICE, alone=True)):
        assert unit is None or unit.factor > 0
    assert is_unit(text) in (True, False)
