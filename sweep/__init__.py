"""battery-sweep: at which bus of a power grid does a battery save most?

The names in `__all__` are the public interface. Each is imported on first use, so that
`import sweep` and `sweep --help` stay quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_HOMES = {
    "Battery": "model.battery",
    "Case": "model.case",
    "DCLine": "model.grid",
    "Generator": "model.generator",
    "Grid": "model.grid",
    "InputError": "support.errors",
    "Placement": "placement",
    "Problem": "model.problem",
    "SolverError": "support.errors",
    "Storage": "model.storage",
    "by_bus": "analysis.buses",
    "centrality": "analysis.buses",
    "compare": "analysis.compare",
    "load_case": "formats.grids.load",
    "load_grid": "formats.grids.load",
    "place": "placement",
    "plot": "reports.study.plot",
    "pose": "inputs.keywords",
    "replay": "study.trials.replay",
    "report": "reports.study.write",
    "run": "study.schedule.run",
    "scan": "analysis.scan",
    "scaling": "analysis.scaling",
    "sensitivity": "analysis.sensitivity",
    "status": "store.status",
    "summarize": "analysis.summary",
}
__all__ = sorted([*_HOMES, "theory"])

if TYPE_CHECKING:
    from sweep import theory as theory
    from sweep.analysis.buses import by_bus as by_bus
    from sweep.analysis.buses import centrality as centrality
    from sweep.analysis.compare import compare as compare
    from sweep.analysis.scaling import scaling as scaling
    from sweep.analysis.scan import scan as scan
    from sweep.analysis.sensitivity import sensitivity as sensitivity
    from sweep.analysis.summary import summarize as summarize
    from sweep.formats.grids.load import load_case as load_case
    from sweep.formats.grids.load import load_grid as load_grid
    from sweep.inputs.keywords import pose as pose
    from sweep.model.battery import Battery as Battery
    from sweep.model.case import Case as Case
    from sweep.model.generator import Generator as Generator
    from sweep.model.grid import DCLine as DCLine
    from sweep.model.grid import Grid as Grid
    from sweep.model.problem import Problem as Problem
    from sweep.model.storage import Storage as Storage
    from sweep.placement import Placement as Placement
    from sweep.placement import place as place
    from sweep.reports.study.plot import plot as plot
    from sweep.reports.study.write import report as report
    from sweep.store.status import status as status
    from sweep.study.schedule.run import run as run
    from sweep.study.trials.replay import replay as replay
    from sweep.support.errors import InputError as InputError
    from sweep.support.errors import SolverError as SolverError


def __getattr__(name: str) -> Any:
    if name == "theory":
        return import_module("sweep.theory")
    if name not in _HOMES:
        raise AttributeError(f"module 'sweep' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"sweep.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
