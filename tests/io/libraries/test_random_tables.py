"""Known spectra, written in random layouts: each is read exactly or refused, never misread."""

import csv
import io
import random
from dataclasses import dataclass

import numpy as np
import pytest

from xglmm._messages import recording_warnings
from xglmm.io.libraries import open_endmembers

GRIDS = [
    [490.0, 560.0, 665.0, 842.0, 1610.0, 2190.0],
    [450.5, 550.0, 650.0, 860.0],
    list(np.arange(400.0, 700, 10)),
    list(np.round(np.arange(2450, 400, -73.3), 1)),
]
LABELS = [["B02", "B03", "B04", "B8A"], ["blue", "green", "red", "nir", "swir1"]]
SERIES = ["SAMPLE_{}", "lyr.{}", "mosaic_2020_{}"]
NAMES = [
    ["soil", "dry grass", "Böden", "water, deep", "oak"],
    ["plot_1", "plot_2", "plot_3", "plot_4", "plot_5"],
    ["NE", "SE", "SW", "NW", "centre"],
    ["A1", "B7x", "red roof", "green roof", "tar 2019"],
]
AXIS_TITLES = ["wavelength", "Wavelength (nm)", "wl", "", "Wellenlänge", "Długość fali"]
LOCALES = [(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), ("|", ".")]
# What may be said of each spectrum, by its number.
EXTRAS = {
    "site": lambda n: ["north", "south"][n // 3],
    "Instrument": lambda n: "ASD 4",
    "date": lambda n: f"2024-06-0{1 + n // 2}",
    "x": lambda n: 401.5 + 150 * n,
    "y": lambda n: 5800.25 - n,
    "latitude": lambda n: 52.25 + n / 8,
    "fid": lambda n: n + 1,
    "depth": lambda n: 0.25 * (1 + n % 2),
}


@dataclass
class Known:
    names: list[str]
    bands: list
    values: np.ndarray

    @property
    def has_wavelengths(self):
        return not isinstance(self.bands[0], str)


def draw(rng, kinds):
    names = rng.choice(NAMES)[: rng.randint(2, 5)]
    series = [[stem.format(n + 1) for n in range(5)] for stem in SERIES]
    bands = rng.choice(rng.choice([GRIDS, GRIDS, LABELS, series][:kinds]))
    values = np.random.default_rng(rng.getrandbits(32)).uniform(0.01, 0.9, (len(bands), len(names)))
    if rng.random() < 0.3:
        values.sort(axis=0)  # a rising spectrum is the most like wavelengths
    values = np.round(values * 1e4) / rng.choice([1e4, 1e4, 1])
    if rng.random() < 0.3:
        values[rng.randrange(len(bands)), rng.randrange(len(names))] = np.nan
    return Known(names, bands, values)


def written_bands(rng, known):
    unit = rng.choice([1, 1, 1000]) if known.has_wavelengths else None
    return [round(band / unit, 5) if unit else band for band in known.bands]


def in_columns(rng, known):
    count = len(known.bands)
    title = rng.choice(AXIS_TITLES if known.has_wavelengths else ["band", ""])
    columns = [[title, *written_bands(rng, known)]]
    for name, spectrum in zip(known.names, known.values.T, strict=True):
        columns.append([name, *spectrum])
    heading = [
        [key, *map(EXTRAS[key], range(len(known.names)))]
        for key in rng.sample(list(EXTRAS), rng.choice([0, 0, 1, 3]))
    ]
    if not heading:
        if rng.random() < 0.3:
            spread = known.names[0] + rng.choice(["_sd", " std", " (stdev)", "_err"])
            columns.insert(2, [spread, *[0.0125] * count])
        if rng.random() < 0.2:
            columns.append(["detector", *(["VNIR", "SWIR"][2 * n // count] for n in range(count))])
        if rng.random() < 0.2:
            columns.append(["n", *[12] * count])
        if rng.random() < 0.3:
            first = rng.choice([0, 1])
            index = rng.choice(["", "index", "Unnamed: 0", "No."])
            columns.insert(0, [index, *range(first, first + count)])
    header, *body = map(list, zip(*columns, strict=True))
    if heading and title in ("", "Długość fali"):
        header[0] = rng.choice(["name", "File Name"])
    return [header, *heading, *body]


def in_rows(rng, known):
    numbers = range(len(known.names))
    extras = [
        [key, *map(EXTRAS[key], numbers)] for key in rng.sample(list(EXTRAS), rng.randint(0, 4))
    ]
    front = [[rng.choice(["name", "class", "Sample ID", "material", "Probe"]), *known.names]]
    bands = [[b, *row] for b, row in zip(written_bands(rng, known), known.values, strict=True)]
    if known.has_wavelengths and rng.random() < 0.2:
        pattern = rng.choice(["X{:g}", "{:g} nm", "wl_{:g}"])
        bands = [[pattern.format(nm), *row[1:]] for nm, row in zip(known.bands, bands, strict=True)]
    split = rng.randint(0, len(extras))
    front += extras[:split]
    rng.shuffle(front)
    if rng.random() < 0.2:
        front.insert(0, ["", *numbers])
    rows = list(map(list, zip(*front, *bands, *extras[split:], strict=True)))
    if rng.random() < 0.15:
        rows.insert(2, rows[0])
    return rows


def in_records(rng, known):
    extras = rng.sample(list(EXTRAS), rng.randint(0, 3))
    titles = ["name", "wavelength" if known.has_wavelengths else "band"]
    titles += [rng.choice(["reflectance", "value", "rho"]), *extras, "sd"]
    records = [
        [name, band, value, *(EXTRAS[key](n) for key in extras), 0.0125]
        for bands in [written_bands(rng, known)]
        for n, name in enumerate(known.names)
        for band, value in zip(bands, known.values[:, n], strict=True)
    ]
    if rng.random() < 0.5:
        count = len(known.bands)
        records = [record for band in range(count) for record in records[band::count]]
    order = rng.sample(range(len(titles)), len(titles))
    return [[row[n] for n in order] for row in [titles, *records]]


def as_bytes(rng, rows):
    delimiter, decimal = rng.choice(LOCALES)
    missing = rng.choice(["", "NA", "nan", "-9999"])

    def cell(value):
        if isinstance(value, float):
            return missing if np.isnan(value) else f"{value:.10g}".replace(".", decimal)
        return value

    text = io.StringIO()
    text.write(rng.choice(["", "", "Field campaign 2024\n\n", "# exported on 3 June, by hand\n"]))
    writer = csv.writer(text, delimiter=delimiter, lineterminator=rng.choice(["\n", "\r\n"]))
    writer.writerows([map(cell, row) for row in rows])
    return text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))


def is_read(path, layout, seed):
    """True if the table is read, False if it is refused with advice. A misreading fails."""
    rng = random.Random(seed)
    known = draw(rng, kinds=4 if layout is in_rows else 3)
    path.write_bytes(content := as_bytes(rng, layout(rng, known)))
    try:
        with recording_warnings(withheld=True):
            library = open_endmembers(path)
    except ValueError as refusal:
        if "=" not in str(refusal):
            raise
        return False
    assert library.endmember.values.tolist() == known.names, content
    np.testing.assert_array_equal(library, known.values, err_msg=str(content))
    assert ("wavelength" in library.coords) == known.has_wavelengths, content
    assert library["wavelength" if known.has_wavelengths else "band"].values.tolist() == known.bands
    return True


@pytest.mark.parametrize("layout", [in_columns, in_rows, in_records])
def test_a_table_is_read_exactly_or_refused(tmp_path, layout):
    outcomes = [is_read(tmp_path / "table.csv", layout, seed) for seed in range(80)]
    assert np.mean(outcomes) >= 0.85
