import numpy as np
import pytest

from tests.minerals import minerals
from xglmm.library.canonical import declare_gaps

LIBRARY = minerals(4).assign_coords(endmember=["$a_", "b", "b", "_c"])


def test_each_class_is_a_line_and_its_members_a_ribbon():
    library = LIBRARY.copy()
    library[5, 3] = np.nan
    axis = declare_gaps(library).glmm.plot_spectra()
    axis.figure.canvas.draw()
    assert [text.get_text() for text in axis.get_legend().get_texts()] == ["$a_", "b", "_c"]
    np.testing.assert_allclose(axis.lines[1].get_ydata(), LIBRARY[:, 1:3].mean("endmember"))
    np.testing.assert_array_equal(axis.lines[2].get_ydata(), library[:, 3])
    assert len(axis.collections) == 1


def test_chosen_spectra_without_their_continuum():
    (line,) = LIBRARY.glmm.plot_spectra("_c", continuum_removed=True).lines
    assert line.get_ydata()[[0, -1]] == pytest.approx(1)
    assert 0 < line.get_ydata().min() < 0.9
    with pytest.raises(ValueError, match="no endmember 'd'"):
        LIBRARY.glmm.plot_spectra(["d"])
