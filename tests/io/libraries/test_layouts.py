"""What a table's layout is inferred to be, how the user states it, and what is never merged."""

import numpy as np
import pytest

from xglmm._messages import UnmixingWarning
from xglmm.cli import main
from xglmm.io.libraries import open_endmembers, open_samples

A, B = "0.04,0.09,0.05,0.48", "0.11,0.17,0.23,0.31"
VALUES = np.array([[0.04, 0.11], [0.09, 0.17], [0.05, 0.23], [0.48, 0.31]])
NM = [450, 550, 650, 850]
BODY = "".join(f"{nm},{a},{b}\n" for nm, (a, b) in zip(NM, VALUES, strict=True))
NAMED, UNNAMED = ["grass", "soil"], ["lib_1", "lib_2"]


def records(header, line):
    rows = (
        line.format(n=n, name=name, nm=nm, value=VALUES[band, n])
        for n, name in enumerate(NAMED)
        for band, nm in enumerate(NM)
    )
    return "\n".join([header, *rows])


@pytest.fixture
def write(tmp_path):
    def write(text, name="lib.csv"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


def assert_read(library, names):
    assert library.endmember.values.tolist() == names
    np.testing.assert_array_equal(library, VALUES)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (f"fid,class,SAMPLE_1,SAMPLE_2,SAMPLE_3,SAMPLE_4\n1,grass,{A}\n2,soil,{B}", NAMED),
        (f"ID,class,x,y,lyr.1,lyr.2,lyr.3,lyr.4\n1,grass,412,581,{A}\n2,soil,713,582,{B}", NAMED),
        (f"class,blue,green,red,nir,NDVI,x,y\ngrass,{A},.8,412,581\nsoil,{B},.1,413,582", NAMED),
        (f"x,y,S2_1,S2_2,S2_3,S2_4\n412,581,{A}\n713,582,{B}", UNNAMED),
        (f"0.0,0.0,450,550,650,850\n32.3,0.01,{A}\n40.1,0.02,{B}", UNNAMED),
        (f"name,450,550,650,850\ngrass,{A}\nname,450,550,650,850\nsoil,{B}", NAMED),
        (f"site,450,550,650,850\nnorth,{A}\nnorth,{B}", UNNAMED),
        ("File Name,grass,soil\nInstrument,x y,x y\nPaper,A, B,A, B\nSite,n,n\n" + BODY, NAMED),
        ("Site,north,north\n" + BODY, UNNAMED),
        ("wavelength,Reflectance,Reflectance\n" + BODY, UNNAMED),
        ("sample,grass,soil\nwavelength,Signal (V),Signal (V)\n" + BODY, NAMED),
        (
            f"id,450 nm,550 nm,650 nm,850 nm\ngrass,{A}\n".replace(",", "\t")
            + f"id,450 nm,550 nm,650 nm,850 nm\nsoil,{B}".replace(",", "\t"),
            NAMED,
        ),
        ("0,1,2\n" + BODY, ["1", "2"]),
        (records("id,x,y,wavelength,reflectance", "{n},-12{n}.1,3{n}.2,{nm},{value}"), ["0", "1"]),
        (records("name,nm,rho,lat", "{name},{nm},{value},5{n}.5"), NAMED),
    ],
)
def test_only_spectra_are_read_and_none_are_merged(write, text, names):
    assert_read(open_endmembers(write(text)), names)


@pytest.mark.parametrize(
    "header",
    [
        "# wavelength (nm), reflectance, standard deviation",
        "#Wavelength in nm, Average Reflectance 350 to 2500nm, Standard Deviation: N = 68, UT: ,17",
        "wavelength mean se",
    ],
)
def test_titles_above_columns_apart_by_spaces(write, header):
    with pytest.warns(UnmixingWarning, match="as uncertainties"):
        library = open_endmembers(write(f"{header}\n{BODY.replace(',', ' ')}"))
    np.testing.assert_array_equal(library.sel(endmember=["lib"]), VALUES[:, :1])


MICROMETRES = "".join(f"{nm / 1000},{a},{b}\n" for nm, (a, b) in zip(NM, VALUES, strict=True))


@pytest.mark.parametrize(
    ("text", "stated", "names"),
    [
        (f"what,p,q,r,s\ngrass,{A}\nsoil,{B}", {"orientation": "rows"}, NAMED),
        (f"ID,lyr.1,lyr.2,lyr.3,lyr.4\n1,{A}\n2,{B}", {"orientation": "rows"}, ["1", "2"]),
        (f"x,Probe,m_1,m_2,m_3,m_4\n412,grass,{A}\n713,soil,{B}", {"orientation": "rows"}, NAMED),
        (f",0,1,2,3\n0,{A}\n1,{B}", {"orientation": "rows"}, UNNAMED),
        ("golf,grass,soil\n" + MICROMETRES, {"wavelengths_from": 1}, NAMED),
        (f"Halle,450,550,650,850\nA,{A}\nA,{B}", {"names_from": "none"}, UNNAMED),
        (f"name,blue,green,red,nir,mass\ngrass,{A},3\nsoil,{B},4", {"skip": 6}, NAMED),
        (
            f"name,u,v,kind,w,t\ngrass,{A[:9]},a,{A[10:]}\nsoil,{B[:9]},b,{B[10:]}",
            {"values_from": list("uvwt")},
            NAMED,
        ),
        (records("name,nm,p,q", "{name},{nm},7.{nm},{value}"), {"values_from": "q"}, NAMED),
    ],
)
def test_a_doubt_stops_the_read_and_names_the_argument_that_settles_it(write, text, stated, names):
    with pytest.raises(ValueError, match=f"{next(iter(stated))}="):
        open_endmembers(write(text))
    assert_read(open_endmembers(write(text), **stated), names)


@pytest.mark.parametrize(
    ("text", "stated"),
    [
        (f"name,cover,450,550,650,850\na,grass,{A}\nb,soil,{B}", {"names_from": "Cover"}),
        ("nm,a,b\ncover,grass,soil\n" + BODY, {"names_from": "cover"}),
        ("nm,a,b\ncover,grass,soil\n" + BODY, {"names_from": 2}),
        ("nm,grass,soil,panel\n" + BODY.replace("\n", ",0.99\n"), {"skip": "panel"}),
        ("nm,grass,soil,panel\n" + BODY.replace("\n", ",0.99\n"), {"values_from": [2, "soil"]}),
        (f"name,450,550,650,850\ngrass,{A}\npanel,1,1,1,1\nsoil,{B}", {"skip": ["panel"]}),
        (f"name,450,550,650,850,2020\ngrass,{A},5\nsoil,{B},6", {"skip": "6"}),
        (records("k,where,v", "{name},{nm},{value}"), {"wavelengths_from": "where"}),
        (records("nm,k,v", "{nm},{name},{value}"), {"orientation": "long", "names_from": "k"}),
        (
            f"name,p,q,r,s\nmid,450,550,650,850\ngrass,{A}\nsoil,{B}",
            {"orientation": "rows", "wavelengths_from": "mid", "names_from": "name"},
        ),
    ],
)
def test_what_is_stated_overrules(write, text, stated):
    library = open_endmembers(write(text), **stated)
    assert_read(library, NAMED)
    assert library.wavelength.values.tolist() == NM


def test_a_column_like_wavelengths_may_be_stated_to_be_a_spectrum(write):
    path = write("a,b\n500,900\n700,800\n900,2000")
    with pytest.raises(ValueError, match="wavelengths_from=1, or with wavelengths_from='none'"):
        open_endmembers(path)
    assert open_endmembers(path, wavelengths_from="none").shape == (3, 2)


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"skip": "gras"}, "skip='gras' is no column.*Did you mean 'grass'"),
        ({"names_from": 99}, "names_from=99 is no line"),
        ({"orientation": "row"}, "Did you mean 'rows'"),
        ({"skip": [1, 2, 3]}, "No number"),
    ],
)
def test_a_part_that_is_not_there_is_refused(write, stated, message):
    with pytest.raises(ValueError, match=message):
        open_endmembers(write("nm,grass,soil\n" + BODY), **stated)


def test_spectra_stacked_without_names_are_not_taken_for_one(write):
    block = "nm,reflectance\n450,0.1\n550,0.2\n650,0.3\n"
    with pytest.raises(ValueError, match=r"Line 6 .* repeats a band"):
        open_endmembers(write(block * 2))


def test_names_that_we_shorten_or_make_up_merge_nothing(write, tmp_path):
    library = open_endmembers(write("nm,soil (%),soil\n" + BODY))
    assert library.endmember.values.tolist() == ["soil (%)", "soil"]
    for folder in "ab":
        write("wavelength,albedo\n450,0.1\n550,0.2", f"{folder}/scan.txt")
    library = open_endmembers(tmp_path / "*/scan.txt")
    assert library.endmember.values.tolist() == ["a/scan.txt", "b/scan.txt"]


@pytest.mark.filterwarnings("ignore:.*matched by position")
def test_advice_is_given_and_taken_as_flags(write, tmp_path, capsys):
    np.tile(VALUES.mean(axis=1), (2, 2, 1)).astype("<f4").tofile(tmp_path / "cube.img")
    header = "ENVI\nsamples = 2\nlines = 2\nbands = 4\ndata type = 4\ninterleave = bip\n"
    table = write(f"what,p,q,r,s\ngrass,{A}\nsoil,{B}")
    command = ["unmix", str(write(header, "cube.hdr")), str(tmp_path / "out.zarr")]
    command += ["--method", "fcls", "--endmembers", str(table)]
    with pytest.raises(SystemExit):
        main(command)
    assert "--orientation rows or --orientation columns." in capsys.readouterr().err
    main([*command, "--orientation", "rows"])
    assert "grass" in capsys.readouterr().out


def test_samples_keep_their_order_their_gaps_and_their_columns(write):
    rows = [f"b,1.5,2024-06-01,{B}", "a,2.5,2024-06-02,,,,", f"b,3.5,,{A.replace('0.09', 'NA')}"]
    rows.append(f"plot_std,4.5,,{A}")
    samples = open_samples(write("\n".join(["sample,x,date,450,550,650,850", *rows])))
    assert samples.dims == ("sample", "band")
    assert samples["sample"].values.tolist() == ["b", "a", "b", "plot_std"]
    assert samples["x"].values.tolist() == [1.5, 2.5, 3.5, 4.5]
    assert samples["date"].values.tolist() == ["2024-06-01", "2024-06-02", "", ""]
    assert samples["wavelength"].values.tolist() == NM
    gappy = [0.04, np.nan, 0.05, 0.48]
    np.testing.assert_array_equal(samples, [VALUES[:, 1], [np.nan] * 4, gappy, VALUES[:, 0]])


def test_samples_take_the_arguments_that_state_a_layout(write):
    samples = open_samples(write(f"what,p,q,r,s\nA,{A}\nA,{B}"), orientation="rows")
    np.testing.assert_array_equal(samples, VALUES.T)
    assert samples["what"].values.tolist() == ["A", "A"]
    assert samples["band"].values.tolist() == list("pqrs")
