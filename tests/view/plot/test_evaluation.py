import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_hex

import xglmm
from tests.shown import NAMES, scene, unmixed
from xglmm.cli import main


def test_each_scored_class_has_its_pairs_its_colour_and_its_scores():
    result = unmixed("fcls")
    reference = (0.5 * result["abundances"]).isel(endmember=[2, 0])
    reference[1] = np.nan
    axes = result.glmm.plot_evaluation(reference, vmax=0.8)
    assert len(axes) == 2
    for axis, at in zip(axes, (0, 2), strict=True):
        known = np.delete(result["abundances"].values[..., at], 1, axis=0).ravel()[1:]
        (dots,) = axis.collections
        np.testing.assert_allclose(dots.get_offsets(), np.c_[known / 2, known], atol=1e-6)
        assert to_hex(dots.get_facecolor()[0]) == result.glmm.colors()[NAMES[at]]
        text = axis.texts[0].get_text()
        assert f"RMSE {np.sqrt(np.mean(known**2)) / 2:.3f}" in text
        assert f"bias +{known.mean() / 2:.3f}, n = 69" in text
        assert axis.get_xlim() == axis.get_ylim() == pytest.approx((-0.024, 0.824))


def test_the_command_draws_and_replaces_a_file_only_when_told(tmp_path, capsys):
    cube, library = scene()
    library = library.assign_coords(endmember=["soil", "tree", "water"])
    result = xglmm.unmix(cube, library, method="fcls", store=tmp_path / "out.zarr")
    result.glmm.to_geotiff(tmp_path / "truth.tif")
    picture = tmp_path / "new" / "scatter.png"
    command = ["evaluate", str(tmp_path / "out.zarr"), str(tmp_path / "truth.tif")]
    command += ["--plot", str(picture)]
    main(command)
    assert "rmse_of_mean" in capsys.readouterr().out
    assert plt.imread(picture).std() > 0
    picture.write_text("mine")
    with pytest.raises(SystemExit):
        main(command)
    assert "--overwrite" in capsys.readouterr().err
    assert picture.read_text() == "mine"
    main([*command, "--overwrite"])
    assert picture.read_bytes().startswith(b"\x89PNG")
