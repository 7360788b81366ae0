import re

import pytest

from xglmm.reproduce import paper, tables
from xglmm.reproduce.experiments import DEFAULT_GLMM, Measurement


def trial(errors, seconds=(1, 1)):
    times = dict(zip(("ELMM", "GLMM"), seconds, strict=True))
    return {
        method: Measurement(
            dict.fromkeys(paper.METRICS, error), {"alpha": 1e-6}, 7, False, times.get(method), None
        )
        for method, error in zip((*paper.METHODS, DEFAULT_GLMM), (*errors, 0.1), strict=True)
    }


def rows(table):
    cells = [[cell.strip() for cell in line[2:-2].split(" | ")] for line in table.splitlines()]
    return {first: rest for first, *rest in cells}


def test_scores_give_mean_spread_and_the_lowest_method():
    trials = [trial([5, 4, 3, error, 2]) for error in (0.5, 1, 3)]
    table = rows(tables.scores("DC0", trials))
    assert table["ELMM"][0] == "1.5000 ± 1.3229"
    assert table["FCLS, paper"] == ["0.0968", "-", "-", "0.0420", "0.0566"]
    assert table["GLMM, default (not the paper's)"][0] == "0.1000 ± 0.0000"
    assert table["Lowest"][0] == "ELMM, 2 of 3"
    assert table["Lowest, paper"] == ["GLMM", "GLMM", "PLMM", "GLMM", "GLMM"]


def test_one_seed_has_no_spread_and_rounding_breaks_no_tie():
    table = rows(tables.scores("DC1", [trial([1 + 1e-7, 1, 3, 4, 5])]))
    assert table["GLMM"][0] == "5.0000"
    assert table["Lowest"][0] == "FCLS=SCLS, 1 of 1"


def test_times_are_ratios_seed_by_seed():
    trials = [trial([1] * 5, seconds) for seconds in ((1, 4), (3, 6))]
    table = rows(tables.times({"DC1": trials, "a|b": trials[:1]}))
    assert table["DC1"] == ["3.00 ± 1.41", "1.92", "2.00", "5.00", "7 and 7"]
    assert table[r"a\|b"][:2] == ["4.00", "0.92 (Houston)"]


def test_choices_mark_a_run_that_did_not_converge():
    table = rows(tables.choices("DC0", [trial([1, 2, 3, 4, 5])], {"PLMM": {"alpha": [1e-6]}}))
    assert table["0"] == ["1e-06 → 3.0000 †"]


def test_the_published_figures_are_those_of_the_papers_source(shared_data):
    source = shared_data.parent / "paper" / "glmm.tex"
    if not source.exists():
        pytest.skip("the paper's source is absent")
    for method in paper.METHODS:
        (line,) = re.findall(rf"^{method} &.*", source.read_text(), re.MULTILINE)
        printed = [None if cell == "-" else float(cell) for cell in re.findall(r"-|0\.\d+", line)]
        ours = *paper.TABLE["DC0"][method], *paper.TABLE["DC1"][method], *paper.HOUSTON[method]
        assert printed == list(ours)
