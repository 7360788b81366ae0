"""The reports of a run's windows, put together."""

from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any

import numpy as np
import xarray as xr

from xglmm._messages import warn
from xglmm.api.model import Model
from xglmm.cube.scene import Index, Scene
from xglmm.methods.solve import solve_window
from xglmm.result import trust, variables
from xglmm.result.trust import Tally
from xglmm.run.window_task import Report, is_sum
from xglmm.storage.checkpoint import History

Variables = dict[str, xr.Variable]


@dataclass(frozen=True)
class Reports:
    model: Model
    scene: Scene
    # For each slice, those of its windows that had data.
    by_slice: list[list[Report]]

    @classmethod
    def of(cls, model: Model, scene: Scene, grid: np.ndarray) -> "Reports":
        return cls(model, scene, [[r for r in grid[index].flat if r] for index in scene.indices])

    def warn(self) -> None:
        for index, reports in zip(self.scene.indices, self.by_slice, strict=True):
            if not reports:
                warn_of_empty(self.scene, index)
        if reports := [report for part in self.by_slice for report in part]:
            for text in (text for report in reports for text in report.get("warnings", ())):
                warn(text, kind="convergence")
            tally = reduce(add, map(_tally, reports))
            trust.warn_if_doubtful(tally, float(self.model.fitted.screen.spread))

    def small_variables(self) -> Variables:
        """From detailed reports."""
        slices = [(part[0]["small"], _history(part)) if part else None for part in self.by_slice]
        return small_variables(self.model, self.scene, slices)

    def outcome(self) -> tuple[list[dict[str, Any]], int]:
        """The settings of each slice and whether all converged, if each stopped by itself."""
        firsts = [part[0] for part in self.by_slice if part]
        return [one["settings"] for one in firsts], int(all(one["converged"] for one in firsts))


def warn_of_empty(scene: Scene, index: Index) -> None:
    what = f"The slice {scene.describe(index)}" if index else "The cube"
    warn(f"{what} has too little data, and is NaN.")


def small_variables(
    model: Model, scene: Scene, slices: list[tuple[dict[str, Any], History] | None]
) -> Variables:
    """The variables that are no maps, from each slice's outputs and history."""
    layout, iterations = model.layout, max(len(one[1]) for one in slices if one)

    def of_slice(outputs: dict[str, Any], history: History) -> Variables:
        found = variables.of_history(history, iterations)
        for name, values in outputs.items():
            values = np.asarray(values, float if layout.dims[name] else np.float32)
            found[name] = xr.Variable(layout.dims[name], layout.arrange(name, values))
        return found

    return variables.of_slices(scene, [one and of_slice(*one) for one in slices])


def small_variables_of_model(model: Model, scene: Scene) -> Variables:
    """They are the same for any pixel, so one that is made up gives them."""
    fitted, layout = model.fitted, model.layout
    pixel = fitted.spectra.reference.mean(axis=1).astype(np.float32)[:, None, None]
    outputs = solve_window(fitted, pixel, {}).outputs
    small = {name: outputs[name]() for name in layout.dims if name not in layout.maps}
    return small_variables(model, scene, [(small, fitted.history)] * len(scene.indices))


def _tally(report: Report) -> Tally:
    return Tally(np.array(report["flags"]), np.array(report["sums"]))


def _history(reports: list[Report]) -> History:
    """That of a slice. Its windows all ran as many iterations."""
    weights = [_tally(report).pixels for report in reports]
    history = []
    for records in zip(*(report["history"] for report in reports), strict=True):
        columns = {name: [record[name] for record in records] for name in records[0]}
        history.append(
            {
                name: sum(values) if is_sum(name) else float(np.average(values, weights=weights))
                for name, values in columns.items()
            }
        )
    return history
