"""A result is put together here, by any route: from its maps, and from a report on each solve."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any

import numpy as np
import xarray as xr

from xglmm._messages import Message, listed, warn
from xglmm._version import __version__
from xglmm._wording import recorded_warnings, warnings_as_attrs
from xglmm.cube.scene import Scene, labels_along
from xglmm.fitting.model import TrainedModel
from xglmm.methods.solve import Solution, solve_window
from xglmm.result import variables
from xglmm.result.trust import Tally, warn_if_doubtful
from xglmm.result.variables import OutputLayout
from xglmm.storage.checkpoint import History
from xglmm.storage.reading import RESULT

Variables = dict[str, xr.Variable]
# What the solve of a slice or a window found besides its maps. It is JSON, so that a store can keep
# it for a rerun: the `counts` of a `Tally`, and the `details` of its solution.
Report = dict[str, Any]
# For each slice, the reports of its parts that had data.
Reports = list[list[Report]]


def counts(tally: Tally) -> Report:
    return {"flags": tally.flags.tolist(), "sums": tally.sums.tolist()}


def details(solution: Solution, layout: OutputLayout, share: float = 1) -> Report:
    """Only this `share` of its cost counts: the rest is a halo's."""
    small = (name for name in layout.dims if name not in layout.maps)
    return {
        "history": [
            {name: float(value * (share if _is_sum(name) else 1)) for name, value in record.items()}
            for record in solution.history
        ],
        "small": {n: layout.arrange(n, np.asarray(solution.outputs[n]())).tolist() for n in small},
        "settings": solution.solver.settings,
        "converged": solution.converged,
    }


@dataclass(frozen=True)
class Assembly:
    model: TrainedModel
    scene: Scene
    # The attributes that tell of the route and of the input.
    attrs: Mapping[str, Any]
    # All that the run has warned of. It grows while the run lasts.
    said: list[Message]
    append_dim: str | None = None

    def warn_of(self, reports: Reports) -> None:
        for index, of_slice in zip(self.scene.indices, reports, strict=True):
            if not of_slice:
                what = f"The slice {self.scene.describe(index)}" if index else "The cube"
                warn(f"{what} has too little data, and is NaN.", kind="quality")
        if everyone := [report for of_slice in reports for report in of_slice]:
            for message in (text for report in everyone for text in report.get("warnings", ())):
                warn(message, kind="convergence")
            tally = reduce(add, map(_tally, everyone))
            warn_if_doubtful(tally, float(self.model.fitted.screen.spread))

    def reports_of_model(self) -> Reports:
        """With the history of its run on the sample. The rest is the same for any pixel."""
        fitted = self.model.fitted
        pixel = fitted.reflectances.mean(axis=1).astype(np.float32)[:, None, None]
        report = details(solve_window(fitted, pixel, {}), self.model.layout)
        return [[report | {"history": self.model.replay.history}]] * len(self.scene.indices)

    def labelled(self, maps: Variables) -> xr.Dataset:
        return variables.labelled(self.scene, maps, self.model.endmembers, self.model.layout)

    def result(self, maps: Variables, reports: Reports) -> xr.Dataset:
        """The `reports` must have their details."""
        model, firsts = self.model, [of_slice[0] for of_slice in reports if of_slice]
        iterations = max(len(report["history"]) for report in firsts)
        small = [self._small(of_slice, iterations) if of_slice else None for of_slice in reports]
        attrs: dict[str, Any] = {"method": model.fitted.method}
        for name in model.fitted.settings:
            values = [report["settings"][name] for report in firsts]
            attrs[name] = values[0] if len(set(values)) == 1 else values
        # A model that replays its run has its own word on this. netCDF has no booleans.
        attrs["converged"] = int(all(report["converged"] for report in firsts))
        attrs |= {**model.attrs, **self.attrs, **warnings_as_attrs(self._warnings())}
        attrs |= {"xglmm_version": __version__, RESULT.version_key: RESULT.version}
        return self.labelled(maps | variables.of_slices(self.scene, small)).assign_attrs(attrs)

    def _warnings(self) -> list[Message]:
        """In a series, those that are not the model's say which dates they are about."""
        if not self.append_dim:
            return self.said
        dates = listed(labels_along(self.scene.cube, self.append_dim), most=3)
        about, of_model = f"For {self.append_dim} {dates}:", recorded_warnings(self.model.attrs)
        return [one if one in of_model else Message(about, one, kind=one.kind) for one in self.said]

    def _small(self, reports: list[Report], iterations: int) -> Variables:
        """The variables of a slice that are no maps."""
        found = variables.of_history(_history(reports), iterations)
        for name, values in reports[0]["small"].items():
            dims = self.model.layout.dims[name]
            found[name] = xr.Variable(dims, np.asarray(values, float if dims else np.float32))
        return found


def _tally(report: Report) -> Tally:
    return Tally(np.array(report["flags"]), np.array(report["sums"]))


def _is_sum(name: str) -> bool:
    """Whether this entry of a history adds up over the pixels."""
    return name == "objective" or name.endswith("_term")


def _history(reports: list[Report]) -> History:
    """That of a slice. Its windows all ran as many iterations."""
    if len(reports) == 1:
        return reports[0]["history"]
    weights, history = [_tally(report).pixels for report in reports], []
    for records in zip(*(report["history"] for report in reports), strict=True):
        columns = {name: [record[name] for record in records] for name in records[0]}
        history.append(
            {
                name: sum(values) if _is_sum(name) else float(np.average(values, weights=weights))
                for name, values in columns.items()
            }
        )
    return history
