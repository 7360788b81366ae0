"""The measurements beside the paper's figures, as Markdown that also reads well in a terminal."""

import statistics
from collections.abc import Iterable, Mapping, Sequence

from xglmm.reproduce import paper
from xglmm.reproduce.experiments import DEFAULT_GLMM, Measurement

Methods = Mapping[str, Measurement]

# A judgement: scores this close, relatively, differ only by the rounding of float32.
_ROUNDING = 1e-5


def scores(scene: str, trials: Sequence[Methods]) -> str:
    """Table 1 for DC0 or DC1, from one trial a seed."""
    published = paper.TABLE[scene]
    rows = [[scene, *paper.METRICS]]
    for method in paper.METHODS:
        theirs = ["-" if value is None else f"{value:.4f}" for value in published[method]]
        rows += [[method, *_cells(trials, method)], [f"{method}, paper", *theirs]]
    rows.append(["Lowest", *(_lowest(trials, metric) for metric in paper.METRICS)])
    rows.append(["Lowest, paper", *("=".join(_least(one)) for one in _columns(published))])
    rows.append([f"{DEFAULT_GLMM} (not the paper's)", *_cells(trials, DEFAULT_GLMM)])
    return _markdown(rows)


def choices(scene: str, trials: Sequence[Methods], grids: paper.Grids) -> str:
    """The weights that each search chose, and their RMSE_A."""
    rows = [[f"{scene} seed", *(f"{method}: {', '.join(grid)}" for method, grid in grids.items())]]
    for seed, trial in enumerate(trials):
        rows.append([str(seed), *(_choice(trial[method], grid) for method, grid in grids.items())])
    return _markdown(rows)


def fits(scenes: Mapping[str, Methods]) -> str:
    """The real-data columns, with a row for each scene and metric."""
    rows = [["Scene", "Metric", *paper.METHODS]]
    for name, methods in scenes.items():
        for metric in paper.FIT_METRICS:
            values = (methods[method].scores[metric] for method in paper.METHODS)
            rows.append([name, metric, *(f"{value:.6f}" for value in values)])
    for metric, column in zip(paper.FIT_METRICS, _columns(paper.HOUSTON), strict=True):
        rows.append(["Houston, paper", metric, *(f"{value:.6f}" for value in column.values())])
    return _markdown(rows)


def times(scenes: Mapping[str, Sequence[Methods]]) -> str:
    """GLMM's processor time over ELMM's. A real scene stands beside the paper's Houston."""
    rows = [["Scene", "GLMM/ELMM time", "Paper", "ELMM, s", "GLMM, s", "Iterations, ELMM and GLMM"]]
    for name, trials in scenes.items():
        ratio = _spread([trial["GLMM"].seconds / trial["ELMM"].seconds for trial in trials], 2)
        published = paper.TIME_RATIOS.get(name, f"{paper.HOUSTON_TIME_RATIO} (Houston)")
        runs = [[trial[method] for trial in trials] for method in ("ELMM", "GLMM")]
        seconds = [f"{statistics.fmean(run.seconds for run in some):.2f}" for some in runs]
        steps = [f"{statistics.fmean(run.iterations for run in some):.0f}" for some in runs]
        rows.append([name, ratio, str(published), *seconds, " and ".join(steps)])
    return _markdown(rows)


def _cells(trials: Sequence[Methods], method: str) -> list[str]:
    return [_spread(_scores(trials, method, metric), 4) for metric in paper.METRICS]


def _scores(trials: Sequence[Methods], method: str, metric: str) -> list[float]:
    return [trial[method].scores[metric] for trial in trials]


def _spread(values: Sequence[float], decimals: int) -> str:
    mean = f"{statistics.fmean(values):.{decimals}f}"
    return f"{mean} ± {statistics.stdev(values):.{decimals}f}" if len(values) > 1 else mean


def _lowest(trials: Sequence[Methods], metric: str) -> str:
    """The paper's method with the lowest mean, and on how many seeds none is lower."""
    best = _least({one: statistics.fmean(_scores(trials, one, metric)) for one in paper.METHODS})
    wins = sum(
        best[0] in _least({one: trial[one].scores[metric] for one in paper.METHODS})
        for trial in trials
    )
    return f"{'='.join(best)}, {wins} of {len(trials)}"


def _least(values: Mapping[str, float]) -> list[str]:
    """With those that only rounding sets apart, as it does the SAM_M of FCLS and SCLS."""
    bound = min(values.values()) * (1 + _ROUNDING)
    return [method for method, value in values.items() if not value > bound]


def _columns(rows: Mapping[str, Sequence[float | None]]) -> list[dict[str, float]]:
    return [
        {method: value for method, value in zip(rows, column, strict=True) if value is not None}
        for column in zip(*rows.values(), strict=True)
    ]


def _choice(run: Measurement, names: Iterable[str]) -> str:
    weights = ", ".join(f"{run.options[name]:g}" for name in names)
    return f"{weights} → {run.scores['RMSE_A']:.4f}{'' if run.converged else ' †'}"


def _markdown(rows: Sequence[Sequence[str]]) -> str:
    # A file's name may hold a bar.
    head, *body = [[cell.replace("|", r"\|") for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(head, *body, strict=True)]
    lines = [head, ["-" * width for width in widths], *body]
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)
