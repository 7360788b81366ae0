import numpy as np
import pytest

import xglmm
from tests.scenes import assert_same_abundances


@pytest.fixture(scope="module")
def scene():
    library = xglmm.synthetic.analytic_spectra(3, 60)
    return xglmm.synthetic.dc0(
        library, shape=(30, 30), snr=40, variability=0.05, sharpness=8
    ).compute()


def error(result, scene):
    return float(np.sqrt(((result["abundances"] - scene["abundances"]) ** 2).mean()))


def test_with_one_spectrum_for_each_material_it_is_bayes(scene):
    auto, bayes = (
        xglmm.unmix(scene["cube"], scene["endmembers"], method=m) for m in ("auto", "bayes")
    )
    assert (auto.attrs["method"], auto.attrs["method_chosen_by"]) == ("bayes", "auto")
    assert "adapted_endmembers" not in auto.attrs
    assert_same_abundances(auto, bayes, 0)


def test_a_miscalibrated_library_is_moved_onto_the_scene_and_that_is_said(scene):
    true = scene["endmembers"]
    library = true * np.exp(0.02 * np.random.default_rng(0).normal(size=true.shape).cumsum(axis=0))
    with pytest.warns(xglmm.UnmixingWarning, match="miss the library's .* in the same way"):
        auto = xglmm.unmix(scene["cube"], library, method="auto")
    assert auto.attrs["adapted_endmembers"] == "analytic vegetation, analytic soil"
    assert abs(auto["endmembers"] - true).mean() < 0.5 * abs(library - true).mean()
    assert error(auto, scene) < error(xglmm.unmix(scene["cube"], library, method="bayes"), scene)


def test_a_setting_of_bayes_decides_and_a_reference_then_gives_factors(scene):
    how = {"method": "auto", "noise": 0.01, "reference": scene["abundances"]}
    result = xglmm.unmix(scene["cube"], scene["endmembers"], **how)
    assert result.attrs["method"] == "bayes"
    assert "signal_factor" in result.coords
