"""PyPSA networks, at the snapshot of their highest load."""

import logging
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from sweep.formats.grids.draft import Draft
from sweep.formats.text import read_bytes, require_extra
from sweep.model.case import Case
from sweep.model.generator import Generator
from sweep.model.grid import DCLine
from sweep.support.errors import InputError


def read_pypsa(path: Path) -> Case:
    """A netCDF file or a folder of CSV files. HDF5 is not read, as it can hold pickles."""
    pypsa = require_extra("pypsa", path)
    if path.is_file():
        read_bytes(path)  # for its limit on size
    log = logging.getLogger("pypsa")
    level = log.level
    try:
        log.setLevel(logging.ERROR)
        # Otherwise PyPSA asks the internet for its newest version.
        with (
            pypsa.option_context("general.allow_network_requests", False),
            warnings.catch_warnings(action="ignore"),
        ):
            network = pypsa.Network(path.resolve())
    except Exception as error:
        raise InputError(f"{path} is not a PyPSA network ({error}). Export it again.") from None
    finally:
        log.setLevel(level)
    return from_pypsa(network, str(path))


def from_pypsa(network: Any, source: str = "The PyPSA network") -> Case:
    draft = Draft(source)
    with warnings.catch_warnings(action="ignore"):
        model = getattr(network, "_model", None)
        try:
            network._model = None  # a solved model cannot be copied
            net = network.copy()
        finally:
            network._model = model
        net.calculate_dependent_values()
    loads = net.get_switchable_as_dense("Load", "p_set")
    peak = int(np.argmax(loads.sum(axis=1).to_numpy()))
    if len(net.snapshots) > 1:
        draft.notes.append(
            f"Loads, limits and costs are those of the peak snapshot, {net.snapshots[peak]}."
        )

    def active(kind: str, *varying: str) -> Any:
        table = net.components[kind].static
        table = table.assign(
            **{name: net.get_switchable_as_dense(kind, name).iloc[peak] for name in varying}
        )
        draft.left_out((~table.active).sum(), kind.lower(), "out of service")
        if table.filter(like="_extendable").any(axis=None):
            draft.notes.append(f"Extendable {kind.lower()}s keep their present capacity.")
        for column in table.columns.intersection(["bus", "bus0", "bus1"]):
            for name in table.index[~table[column].isin(net.buses.index)]:
                raise InputError(
                    f"{source}: {kind} {name} is at a bus that the network lacks. Add it."
                )
        return table[table.active]

    loads = active("Load", "p_set")
    demand = (-loads.sign * loads.p_set).groupby(loads.bus).sum()
    shunt = active("ShuntImpedance").groupby("bus").g_pu.sum()
    draft.buses = {
        str(bus): (demand.get(bus, 0.0), shunt.get(bus, 0.0), source) for bus in net.buses.index
    }
    for kind in ("Line", "Transformer"):
        for _, row in active(kind, "s_max_pu").iterrows():
            direct = net.buses.carrier[row.bus0] == "DC"
            impedance = row.r_pu_eff if direct else row.x_pu_eff
            shift = np.radians(row.get("phase_shift", 0.0))
            draft.lines.append(
                (
                    row.bus0,
                    row.bus1,
                    row.s_nom * row.s_max_pu,
                    1 / impedance if impedance else np.inf,
                    shift,
                )
            )
    if closed := sum(line[2] == 0 for line in draft.lines):
        draft.notes.append(f"Lines with s_nom = 0 ({closed}) carry nothing, as in PyPSA.")
    for _, row in active("Link", "p_min_pu", "p_max_pu").iterrows():
        draft.dc_lines.append(
            DCLine(row.bus0, row.bus1, _mw(row, "p_min_pu"), _mw(row, "p_max_pu"))
        )
    varying = ("p_min_pu", "p_max_pu", "marginal_cost", "marginal_cost_quadratic")
    generators = active("Generator", *varying)
    for name, row in generators.iterrows():
        if row.sign != 1:
            raise InputError(
                f"{source}: generator {name} has sign {row.sign:g}. Restate it in MW with sign 1."
            )
        costs = float(row.marginal_cost), float(row.marginal_cost_quadratic)
        generator = Generator(
            row.bus, _mw(row, "p_max_pu"), 0.0 if row.committable else _mw(row, "p_min_pu"), *costs
        )
        draft.add_generator(generator, f"{source}, generator {name}")
    if generators.committable.any():
        draft.notes.append("Committable generators may run anywhere from 0 to their maximum.")
    draft.left_out(
        len(net.storage_units) + len(net.stores), "store", "that the network already has"
    )
    draft.left_out(len(net.global_constraints), "global constraint", "of the network")
    return draft.finish()


def _mw(row: Any, share: str) -> float:
    return float(row.p_nom * row[share]) if row[share] else 0.0
