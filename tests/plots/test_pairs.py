import base64
import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import bayesfgp as bf
from tests.report import cases


def axes():
    return Figure().add_subplot()


def test_the_pair_plot_shows_the_draws_and_their_correlation():
    result = cases.unnamed_calibration()
    ((panel,),) = bf.plots.pairs(result, ax=axes())
    x, y = panel.lines[0].get_data()
    assert (panel.get_xlabel(), panel.get_ylabel()) == ("a", "b")
    assert np.isin(x, result.trace["posterior"]["a"]).all() and np.corrcoef(x, y)[0, 1] < -0.9
    assert re.fullmatch(r"r = −(0\.9\d|1\.00)", panel.get_title("right"))
    with pytest.raises(bf.InputError, match="two parameters"):
        bf.plots.pairs(cases.calibration())


def test_axes_take_the_names_of_the_measurements(tmp_path):
    cases.unnamed_calibration().save(tmp_path / "c.nc")
    result = bf.load(tmp_path / "c.nc")
    ax = bf.plots.calibration(result, ax=axes())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("hours", "sag")
    result.report(tmp_path / "c.html")
    page = (tmp_path / "c.html").read_text(encoding="utf-8")
    drawn = "".join(base64.b64decode(image).decode() for image in re.findall(r'base64,([^"]+)', page))
    assert ">hours<" in drawn and ">index<" not in drawn and ">y<" not in drawn
    assert "a higher a fits as well with a lower b" in page
