import re
import shlex
import sys

import click
import pytest

import xglmm
from tests.shown import scene
from xglmm._messages import require
from xglmm.cli import xglmm as group


def sections(text):
    """The flags or commands under each heading."""
    parts = re.split(r"^(\w[\w ]*):\n", text, flags=re.M)[1:]
    entries = (re.findall(r"^  (?:-h, )?(\S+)", part, re.M) for part in parts[1::2])
    return dict(zip(parts[::2], entries, strict=True))


def test_the_few_options_that_matter_come_first_and_none_is_lost(run):
    found = sections(run("unmix --help")[1])
    first, *_, last = found
    assert found[first][:3] == ["--endmembers", "--method", "--by"]
    assert len(found[first]) <= 10
    assert "--lambda-a" in found["Settings of the methods"]
    assert last == "Examples"
    flags = [one.opts[0] for one in group.commands["unmix"].params if isinstance(one, click.Option)]
    listed = [flag for title, each in found.items() if title != last for flag in each]
    assert sorted(listed) == sorted([*flags, "--help"])


def test_every_command_is_listed_and_told_of_in_full(run):
    text = run("--help")[1]
    *commands, _, _ = sections(text).values()
    assert commands[0][0] == "unmix"
    assert sorted(name for each in commands for name in each) == sorted(group.commands)
    assert "...\n" not in text.partition("\n")[2]


@pytest.mark.parametrize("name", group.commands)
def test_help_ends_with_examples_that_parse(name, run):
    examples = run(f"{name} --help")[1].partition("\nExamples:\n")[2].splitlines()
    assert examples[0].startswith(f"  xglmm {name}")
    for example in examples:
        _, command, *arguments = shlex.split(example)
        assert group.commands[command].make_context(command, arguments).params


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, (cube, library) = tmp_path_factory.mktemp("misplaced"), scene()
    cube.rename("cube").to_netcdf(folder / "cube.nc")
    library.assign_coords(endmember=["a", "b", "c"]).glmm.save(folder / "library.sli")
    xglmm.unmix(cube, library, method="fcls", store=folder / "result.zarr")
    xglmm.fit(cube, library, method="fcls").save(folder / "model.zarr")
    xglmm.open_result(folder / "result.zarr").glmm.to_geotiff(folder / "image.tif")
    return folder


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("unmix cube.nc library.sli out.zarr", "Only CUBE OUT .* --endmembers library.csv"),
        ("unmix cube.nc --endmembers library.sli", "Missing argument 'OUT'.* as in: xglmm unmix"),
        ("unmix cube.nc library.sli", "looks like a library. Give that after --endmembers"),
        ("unmix library.sli out.zarr --endmembers cube.nc", "give it after --endmembers"),
        ("unmix cube.nc out.zarr --endmembers image.tif", "give it as CUBE"),
        ("unmix result.zarr out.zarr", "give it to 'xglmm report'"),
        ("unmix model.zarr out.zarr", "after --model"),
        ("report model.zarr", "after --model"),
        ("resample library.sli sentinel-2 out.csv", "as in: .* --to sentinel-2"),
        ("cube.nc out.zarr", "The command comes first"),
        ("--method auto unmix cube.nc out.zarr", "The command comes first"),
    ],
)
def test_an_argument_in_the_wrong_place_gets_advice_for_the_command_line(
    line, advice, files, run, monkeypatch
):
    monkeypatch.chdir(files)
    before = sorted(files.iterdir())
    code, _, errors = run(line)
    assert code
    assert re.search(advice, errors)
    assert "open_" not in errors
    assert sorted(files.iterdir()) == before


def test_python_still_gets_advice_for_python(files, run):
    run(f"report {files / 'model.zarr'}")
    with pytest.raises(ValueError, match=r"open it with xglmm\.open_model"):
        xglmm.open_cube(files / "model.zarr")


@pytest.mark.parametrize(
    ("module", "package"), [("odc.stac", "odc-stac"), ("bokeh.embed", "bokeh")]
)
def test_a_missing_extra_is_asked_for_by_a_name_that_an_index_has(module, package, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"Run: pip install {package} "):
        require(module, "some")
