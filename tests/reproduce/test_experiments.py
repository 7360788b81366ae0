import numpy as np
import pytest
import scipy.io

import xglmm
from xglmm.reproduce import experiments, named_apart, paper
from xglmm.reproduce.experiments import Library, Protocol, RealScene, run_trial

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
    scene = xglmm.synthetic.dc0(library.draw(1), shape=(12, 12), seed=1).compute()
    for run in trial.methods.values():
        assert run.options["boundary"] == "periodic"
        error = np.sqrt(np.mean((run.maps.abundances.values - scene.abundances.values) ** 2))
        assert run.scores["RMSE_A"] == pytest.approx(error, rel=1e-5)
        assert error < 0.15  # endmembers in the wrong order give 0.4
    assert trial.methods["ELMM"].options["lambda_a"] == 0.001
    # Scaling the true spectra would leave no angle.
    assert trial.methods["SCLS"].scores["SAM_M"] > 1e-3


def test_only_the_time_of_this_thread_counts_and_not_the_first_run(monkeypatch):
    scene = xglmm.synthetic.dc0(SPECTRA, shape=(6, 6)).compute()
    costs, clock = iter([100, 2, 1, 3]), [0]

    def costly(*arguments, **options):
        clock[0] += next(costs)
        return xglmm.unmix(*arguments, **options)

    monkeypatch.setattr(experiments, "_REPEATS", 3)
    monkeypatch.setattr(experiments, "unmix", costly)
    monkeypatch.setattr(experiments.time, "thread_time", lambda: clock[0])
    run = experiments.measure({"cube": scene.cube}, SPECTRA, {"method": "elmm", "max_iter": 1})
    assert (run.seconds, run.converged, set(run.scores)) == (1, False, {"RMSE_R", "SAM_R"})


@pytest.mark.parametrize("factor", [1, 100, 10_000])
def test_a_library_is_put_in_reflectance(tmp_path, factor):
    scipy.io.savemat(tmp_path / "library.mat", {"M": SPECTRA.values * factor})
    library = Library.open(tmp_path / "library.mat")
    np.testing.assert_allclose(library.spectra, SPECTRA, rtol=1e-6)
    assert (f"divided by {factor}" in library.description) == (factor > 1)


def test_seeds_draw_different_usgs_spectra(shared_data):
    library = Library.open(shared_data / "libraries" / "USGS_1995_Library.mat")
    assert library.description == "the 498 spectra of USGS_1995_Library.mat"
    assert len({name for seed in range(5) for name in library.draw(seed).endmember.values}) > 10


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
