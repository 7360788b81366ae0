import dask.array as da
import numpy as np
import pytest
import xarray as xr

import xglmm
from tests.scenes import assert_same_abundances, random_scene, with_gaps
from tests.stores import SERIAL
from xglmm.engine.admm import AStep
from xglmm.storage.checkpoint import Checkpoint
from xglmm.storage.location import Location

SCENE = random_scene(9, 8)
CUBE = with_gaps(SCENE["cube"])


def unmix(cube=CUBE, library=SCENE["endmembers"], **options):
    return xglmm.unmix(cube, library, **{"max_iter": 4, "tol": 0, **options})


@pytest.fixture
def steps(monkeypatch):
    """Grows by one with each iteration."""
    taken, step = [], AStep.__call__
    monkeypatch.setattr(AStep, "__call__", lambda *a: taken.append(None) or step(*a))
    return taken


@pytest.mark.parametrize("method", ["glmm", "elmm", "plmm", "bayes"])
def test_a_resumed_run_is_the_unbroken_one(method, tmp_path, steps):
    unmix(method=method, max_iter=3, checkpoint=tmp_path, checkpoint_every=2)
    resumed = unmix(method=method, checkpoint=tmp_path)
    assert len(steps) == 4
    assert [path.name for path in tmp_path.glob("slice-0/iteration-*")] == ["iteration-4"]
    xr.testing.assert_identical(resumed, unmix(method=method))


def test_it_resumes_under_another_plan_and_other_chunks(tmp_path, steps):
    unmix(max_iter=2, checkpoint=tmp_path)
    cube = CUBE.chunk({"x": 3, "band": 5})
    resumed = unmix(cube, checkpoint=tmp_path, layout="tiled", admm="distributed")
    assert len(steps) == 4
    assert_same_abundances(resumed, unmix())


def test_each_slice_of_a_stack_resumes(tmp_path, steps):
    stack = xr.concat([CUBE, CUBE * 1.1], "time")
    first = unmix(stack, max_iter=2, checkpoint=tmp_path)
    xr.testing.assert_identical(unmix(stack, max_iter=2, checkpoint=tmp_path), first)
    assert len(steps) == 4


def test_a_checkpoint_of_another_run_is_refused(tmp_path):
    unmix(max_iter=2, checkpoint=tmp_path)
    nudged = CUBE.copy()
    nudged[6, 6, 6] = np.nextafter(nudged[6, 6, 6].values, np.float32(1))
    others = [
        ("'cube'", {"cube": nudged}),
        ("'cube'", {"cube": CUBE.copy(data=CUBE.values[::-1])}),
        ("'endmembers'", {"library": SCENE["endmembers"][:, ::-1]}),
        ("'lambda_a'", {"lambda_a": 0.1}),
        ("'boundary'", {"boundary": "periodic"}),
        ("'band_groups'", {"band_groups": 3}),
        ("'method'", {"method": "plmm"}),
        ("'initial_scaling'", {"initial_scaling": 1}),
    ]
    for difference, arguments in others:
        with pytest.raises(ValueError, match=f"another run, which differs in .*{difference}"):
            unmix(checkpoint=tmp_path, **arguments)
    with pytest.raises(ValueError, match="past max_iter=1"):
        unmix(max_iter=1, checkpoint=tmp_path)
    assert_same_abundances(unmix(checkpoint=tmp_path), unmix(), 0)


def test_another_folder_is_not_taken_for_a_checkpoint(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(FileExistsError, match="not an xglmm checkpoint"):
        unmix(checkpoint=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]


def test_what_was_learnt_is_taken_from_the_checkpoint(tmp_path):
    def opened(learnt):
        return Checkpoint.open(Location.of(tmp_path), 0, {"cube": "a"}, SERIAL, learnt)

    first = {"noise": np.eye(2, dtype="f4"), "scale": np.array(0.1), "none": np.empty((0, 3))}
    opened({"noise": np.zeros(2)})  # with no iteration saved, there is nothing to go on from
    opened(first).save({"abundances": da.ones(3)}, [{"objective": 1.0}])
    for name, values in opened(dict.fromkeys(first, np.zeros(1))).learnt.items():
        np.testing.assert_array_equal(values, first[name], strict=True)
