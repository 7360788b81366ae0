import numpy as np
import pytest
import scipy.io

import xglmm
from xglmm.reproduce import experiments, named_apart, paper
from xglmm.reproduce.experiments import (
    DEFAULT_GLMM,
    Protocol,
    RealScene,
    make_scene,
    measure,
    method_options,
    run_trial,
)
from xglmm.reproduce.scenes import SCENES, Library

GRIDS = {"ELMM": {"lambda_a": (100, 0.001), "tol": (0.1,)}}
SPECTRA = xglmm.synthetic.analytic_spectra(5, 20)


@pytest.fixture(autouse=True)
def timed_once(monkeypatch):
    monkeypatch.setattr(experiments, "_REPEATS", 1)


@pytest.fixture
def direct_methods(monkeypatch):
    monkeypatch.setattr(paper, "METHODS", ("FCLS", "SCLS"))


def test_a_trial_scores_the_best_candidate_with_matched_references(monkeypatch):
    monkeypatch.setattr(paper, "METHODS", ("SCLS", "ELMM"))
    library = Library(SPECTRA, "")
    trial = run_trial("DC0", 1, library, Protocol(1, 12, GRIDS))
    scene = SCENES["DC0"].make(library.draw(1), 12, 1)
    for run in trial.methods.values():
        error = np.sqrt(np.mean((run.maps.abundances.values - scene.abundances.values) ** 2))
        assert run.scores["RMSE_A"] == pytest.approx(error, rel=1e-5)
        assert error < 0.15  # endmembers in the wrong order give 0.4
    chosen = {"lambda_a": 0.001, "tol": 0.1, "boundary": "periodic", "start": "plain"}
    assert trial.methods["ELMM"].options == {"method": "elmm", **chosen}
    assert trial.methods[DEFAULT_GLMM].options == {"method": "glmm"}


def test_only_the_time_of_this_thread_counts_and_not_the_first_run(monkeypatch):
    scene = xglmm.synthetic.dc0(SPECTRA, shape=(6, 6)).compute()
    costs, clock = iter([100, 2, 1, 3]), [0]

    def costly(*arguments, **options):
        clock[0] += next(costs)
        return xglmm.unmix(*arguments, **options)

    monkeypatch.setattr(experiments, "_REPEATS", 3)
    monkeypatch.setattr(experiments, "unmix", costly)
    monkeypatch.setattr(experiments.time, "thread_time", lambda: clock[0])
    run = measure({"cube": scene.cube}, SPECTRA, {"method": "elmm", "max_iter": 1})
    assert (run.seconds, run.converged, set(run.scores)) == (1, False, {"RMSE_R", "SAM_R"})


@pytest.mark.parametrize("name", SCENES)
def test_scls_is_within_15_percent_of_the_paper(shared_data, name):
    library = Library.open(shared_data / "libraries" / "USGS_1995_Library.mat")
    runs = []
    for seed in range(experiments.FULL.seeds):
        scene, reference = make_scene(name, seed, library, experiments.FULL)
        runs.append(measure(dict(scene.items()), reference, method_options("SCLS")))
    published = dict(zip(paper.METRICS, paper.TABLE[name]["SCLS"], strict=True))
    for metric in ("RMSE_M", "SAM_M", "RMSE_R", "SAM_R"):
        mean = np.mean([run.scores[metric] for run in runs])
        assert mean == pytest.approx(published[metric], rel=0.15), metric


@pytest.mark.parametrize(
    ("name", "asked", "true"), [("DC0", False, False), ("DC0", True, True), ("DC1", False, True)]
)
def test_the_references_are_true_by_the_recipe_or_on_request(name, asked, true):
    scene, reference = make_scene(name, 0, Library(SPECTRA, ""), Protocol(1, 12, {}, asked))
    assert np.array_equal(reference, scene.endmembers) == true


@pytest.mark.usefixtures("direct_methods")
def test_the_houston_endmembers_fit_a_cube_of_its_layout(shared_data, tmp_path):
    endmembers = shared_data / "libraries" / "endmembers_houston.mat"
    fractions = np.random.default_rng(0).dirichlet(np.ones(4), (6, 5))
    cube = fractions @ scipy.io.loadmat(endmembers)["S0"].T
    scipy.io.savemat(tmp_path / "real_data_1.mat", {"data": cube})
    runs = RealScene.open(str(tmp_path / "real_data_1.mat"), str(endmembers)).run()
    np.testing.assert_allclose(runs["FCLS"].maps.abundances, fractions, atol=1e-4)


@pytest.mark.usefixtures("direct_methods")
def test_a_warning_about_a_real_scene_comes_once():
    cube = xglmm.synthetic.dc0(SPECTRA, shape=(4, 4), snr=None, variability=0).cube
    with pytest.warns(xglmm.UnmixingWarning, match="multiplied by") as caught:
        RealScene("scene", cube, SPECTRA * 10_000, "").run()
    assert len(caught) == 1


def test_scenes_of_one_name_are_told_apart():
    scenes = [RealScene(name, None, 4, "") for name in ("cube", "Cube", "DC0", "cube")]
    assert [scene.name for scene in named_apart(scenes)] == ["cube", "Cube-2", "DC0-2", "cube-3"]
