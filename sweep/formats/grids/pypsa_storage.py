"""A PyPSA network's storage units as `Storage`, as PyPSA's `Network.optimize` interprets them."""

from dataclasses import replace
from typing import Any

import numpy as np

from sweep.model.storage import OVER_TIME, Storage
from sweep.support.arrays import Floats

#: The attributes of a StorageUnit that are modelled, and those of them that may vary over time.
ATTRIBUTES = (
    "bus p_nom p_min_pu p_max_pu max_hours marginal_cost inflow efficiency_store "
    "efficiency_dispatch standing_loss cyclic_state_of_charge state_of_charge_initial"
)
VARYING = ("p_min_pu", "p_max_pu", "marginal_cost", "inflow")
#: Those that keep their value at the peak snapshot, although PyPSA lets them vary.
HELD_AT_PEAK = ("efficiency_store", "efficiency_dispatch", "standing_loss")


def _over_time(capacity: float, values: Any) -> dict[str, Any]:
    """Return the fields `OVER_TIME`, from the `VARYING` attributes as numbers or as series."""
    return {
        "power": capacity * values["p_max_pu"],
        "charge_power": 0.0 - capacity * values["p_min_pu"],
        "wear": values["marginal_cost"],
        "inflow": values["inflow"],
    }


def read_unit(name: str, row: Any) -> Storage:
    """Return the unit in a row of `network.storage_units`."""
    values = {key: float(value) for key, value in _over_time(row.p_nom, row).items()}
    charge_efficiency = float(row.efficiency_store)
    if charge_efficiency == 0 and values["charge_power"] == 0:  # a reservoir without a pump
        charge_efficiency = 1.0
    return Storage(
        row.bus,
        energy=float(row.p_nom * row.max_hours),
        efficiency=charge_efficiency * float(row.efficiency_dispatch),
        charge_efficiency=charge_efficiency,
        self_discharge=float(row.standing_loss),
        initial=None if row.cyclic_state_of_charge else float(row.state_of_charge_initial),
        name=name,
        **values,
    )


def read_series(
    net: Any, units: tuple[Storage, ...], weights: Floats
) -> tuple[tuple[Storage, ...], Floats | None]:
    """Return the units with their costs times the snapshots' `weights`, and any series of them.

    The series have a row per snapshot, and the columns that `with_series` takes as rows.
    """
    dense = {name: net.get_switchable_as_dense("StorageUnit", name) for name in VARYING}
    columns = []
    for unit in units:
        series = {name: frame[unit.name].to_numpy(float) for name, frame in dense.items()}
        series["marginal_cost"] = series["marginal_cost"] * weights
        values = _over_time(net.storage_units.p_nom[unit.name], series)
        columns += [values[name] for name in OVER_TIME]
    table = np.column_stack(columns)
    weighted = tuple(replace(unit, wear=unit.wear * float(weights[0])) for unit in units)
    return weighted, table if (table != table[0]).any() else None
