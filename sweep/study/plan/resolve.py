"""Turn checked settings into a cell.

A cell is one combination of a study's settings, in its final form. Several defaults depend on the
grid's file, such as whether the file's line limits apply, and several settings go only with certain
grids or schemes. This module fills in those defaults and checks those combinations. What it returns
is stored in the study folder and hashed into the cell's id.

A case is the content of a grid file. A family generates grids instead, and has no case. A scheme
says where prices, demand and generation come from. `OWN` is the value "grid", which asks for the
grid's own data.
"""

import math
from dataclasses import asdict, fields
from typing import Any

from sweep.inputs.options import SERIES, Adjustments
from sweep.model.case import DAILY_LOAD, Case
from sweep.sampling.realistic import REALISTIC_FAMILIES
from sweep.sampling.schemes import OWN, is_measured
from sweep.study.plan.cell import Cell, cell_id, data_of
from sweep.study.plan.files import SNAPSHOTS, Files
from sweep.study.plan.library import Library
from sweep.study.plan.settings import BatterySettings, Settings
from sweep.support.errors import InputError
from sweep.support.options import spell
from sweep.support.schema import MISSING, build
from sweep.support.wording import natural

#: The settings that apply to the loads or the generators of a grid file.
_NEED_GRID_FILE = ("availability", "generators", "demand_by", "snapshots", "ignore_minimum")


def make_cell(settings: Settings, library: Library, files: Files) -> Cell:
    """Return the cell of these settings. `files` reads what they name, and collects the notes."""
    battery = _battery(settings)
    grid, case = _grid(settings, files)
    admittance = _admittance(settings, grid, case, library)
    limit = _source_of_limits(settings, grid, case)
    scheme = _scheme(settings, case)

    periods = settings.periods
    if scheme.get("demand") == OWN or "market" in scheme:
        periods = len(DAILY_LOAD)
    if settings.availability or any(is_measured(scheme.get(name)) for name in SERIES):
        days = files.read_days(settings, scheme, case)
        case, periods, scheme = days.case, days.periods, scheme | {"data": days.key}
    if settings.periods not in (periods, library.defaults["periods"]):
        raise InputError(
            f"This scheme's days have {periods} periods. Leave out periods=….", setting="periods"
        )
    if case:
        grid = grid | {"data": files.keep_case(case)}
        if "path" in grid:
            files.note(_what_is_replaced(grid["name"], case, scheme, admittance, limit))

    resolved = {
        "grid": grid,
        "scheme": scheme,
        "admittance": admittance,
        "limit": limit,
        "periods": periods,
        **_adjustments(settings),
        "battery": battery,
        "seed": settings.seed,
        "scenarios": settings.scenarios,
        "search": settings.search,
        "per_bus": settings.per_bus,
    }
    if settings.candidates is not None:
        resolved["candidates"] = sorted({str(bus) for bus in settings.candidates}, key=natural)
    return Cell(cell_id(resolved), resolved, {key: files.data[key] for key in data_of(resolved)})


def _battery(settings: Settings) -> dict[str, Any]:
    """Return the battery's keys that are set. `power` and `energy` are None if unlimited."""
    return {
        key: None if value == math.inf else value
        for key, value in asdict(build(BatterySettings, settings.battery, "battery")).items()
        if value is not None or key in ("power", "energy")
    }


def _adjustments(settings: Settings) -> dict[str, Any]:
    """Return those keys of `Adjustments` that are set."""
    keys = [*(field.name for field in fields(Adjustments)), "availability_unit"]
    values = {key: getattr(settings, key) for key in keys}
    if limits := settings.voltage_limits():
        values["voltage"] = list(limits)
    return {key: value for key, value in values.items() if value is not None and value is not False}


def _grid(settings: Settings, files: Files) -> tuple[dict[str, Any], Case | None]:
    """Return the group `grid` and the grid's case, which is None for a family."""
    grid = settings.grid
    name = grid["name"]
    if "_target_" in grid or not grid.keys() & {"feeder", "path"}:
        for key in _NEED_GRID_FILE:
            if getattr(settings, key):
                raise InputError(f"{key} applies to a grid file, not to {name}. Use grid=file.")
        if settings.storage not in (None, "none"):
            raise InputError(
                f"storage applies to a grid file, not to {name}. Use grid=file, or draw storage "
                "with scheme=market scheme.storage_share=…."
            )
        if settings.flow == "ac" and grid.get("family") != "feeder":
            raise InputError(
                f"flow=ac needs resistances, and {name} has none. Use grid=feeder, "
                "grid=baran_wu or grid=file."
            )
        return grid, None
    if "path" in grid and grid.keys() & {"feeder", "family"}:
        raise InputError("grid.path applies to a file only. Add grid=file.")
    if "n" in grid:
        raise InputError(
            f"{name} has a fixed size. For grid.n, choose a family such as grid=tree.",
            setting="grid.n",
        )
    name, case = files.read_grid(settings)
    return grid | {"name": name}, case


def _admittance(
    settings: Settings, grid: dict[str, Any], case: Case | None, library: Library
) -> dict[str, Any]:
    """Return the group `admittance`. The default is the grid's own, or else 1 on every line."""
    has_admittance = (case and case.has_admittance) or grid.get("family") in REALISTIC_FAMILIES
    admittance = settings.admittance
    if admittance is None:
        name = OWN if has_admittance else "unit"
        admittance = library.get("admittance", name) | {"name": name}
    # A user's family returns whole grids, which may have admittances and limits.
    if admittance.get("distribution") == OWN and not (has_admittance or "_target_" in grid):
        raise InputError(f"admittance=grid, but {grid['name']} has none. Use unit or random.")
    return admittance


def _source_of_limits(settings: Settings, grid: dict[str, Any], case: Case | None) -> str:
    """Return whose line limits apply: "grid" or "scheme"."""
    if not settings.limit:
        return OWN if case and case.has_limit and "market" not in settings.scheme else "scheme"
    if settings.limit == OWN and not (case or "_target_" in grid):
        raise InputError(f"limit=grid, but {grid['name']} has no limits. Use limit=scheme.")
    return settings.limit


def _scheme(settings: Settings, case: Case | None) -> dict[str, Any]:
    """Return the group `scheme`, with the grid file's own data in place of any unnamed file."""
    scheme = settings.scheme
    if "market" in scheme:
        for key in (*_NEED_GRID_FILE, "export"):
            if getattr(settings, key):
                raise InputError(
                    f"A market draws its own generators and loads. Leave out {spell(key)}.",
                    setting=key,
                )
        if scheme.get("storage_share") and settings.flow == "ac":
            raise InputError(
                "The AC power flow cannot dispatch existing storage. Leave out "
                "scheme.storage_share, or use the DC model.",
                setting="scheme.storage_share",
            )
        return scheme
    if settings.snapshots:
        if not _lacks_path(scheme.get("demand")):
            raise InputError(
                "snapshots=true gives the demand. Use scheme=measured, with no file for it."
            )
        scheme = scheme | {"demand": {"path": SNAPSHOTS}}
    if _lacks_path(scheme.get("price")) and case and not case.cost_problem:
        scheme = scheme | {"price": None, "max_generation": OWN, "cost": OWN}
    settings.require_series(
        has_demand_file=is_measured(scheme.get("demand")),
        demand_remedy="Add scheme.demand.path=….",
        has_price=scheme.get("cost") != OWN,
        price_remedy="This scheme has none. Give it one.",
    )
    if settings.flow == "ac" and not _keeps_loads(scheme):
        raise InputError(
            f"{spell('flow', 'ac')} takes a feeder's own loads. Use {spell('scheme', 'own')}, "
            "measured or market."
        )
    return scheme


def _lacks_path(quantity: Any) -> bool:
    """Return whether a scheme's quantity is to come from a file that the user has not named."""
    return is_measured(quantity) and quantity["path"] == MISSING


def _keeps_loads(scheme: dict[str, Any]) -> bool:
    """Return whether the scheme's demand builds on the grid's loads, and is not drawn freely."""
    return scheme.get("demand") == OWN or is_measured(scheme.get("demand"))


def _what_is_replaced(
    grid_name: str, case: Case, scheme: dict[str, Any], admittance: dict[str, Any], limit: str
) -> str:
    """Return a note on which of a grid file's data the trials do not use."""
    keeps_admittances = admittance.get("distribution") == OWN
    is_replaced = {
        "loads": case.demand is not None and not _keeps_loads(scheme),
        "generators": case.generators and scheme.get("max_generation") != OWN,
        "costs": not case.cost_problem and scheme.get("cost") != OWN,
        "line limits": case.has_limit and limit != OWN,
        "admittances": case.has_admittance and not keeps_admittances,
        "phase shifts": case.grid.shift.any() and not keeps_admittances,
    }
    names = ", ".join(name for name in is_replaced if is_replaced[name])
    replaced = f"the file's {names}" if names else "none of the file's data"
    if limit != OWN:
        limits = "the scheme's"
    elif case.has_limit:
        limits = "the file's"
    else:
        limits = "the file's, and it has none"
    return (
        f"On {grid_name}, the scheme {scheme['name']} replaces {replaced}. "
        f"Line limits are {limits}."
    )
