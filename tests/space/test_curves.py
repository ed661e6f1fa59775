import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from bayesfgp.data import Functional, Space, load_runs
from bayesfgp.support.errors import EmulatorWarning, InputError

CURVE = Functional("f", 6, domain=(2, 5))
SPACE = Space([CURVE])


@pytest.mark.parametrize(("size", "order"), [(1, 1), (4, 1), (2, 2), (5, 2), (5, 3), (4, 4), (7, 4), (9, 5)])
def test_gram_and_peaks_match_a_fine_grid(size, order):
    item, u = Functional("f", size, order=order, domain=(2, 5)), (np.arange(20_000) + 0.5) / 20_000
    basis = item.basis(2 + 3 * u)
    assert_allclose(basis.sum(axis=1), 1)
    assert_allclose(item.gram(), basis.T @ basis / len(u), atol=1e-7)
    assert_allclose(item.peaks(), [u[column >= column.max()].mean() for column in basis.T], atol=1e-4)


def test_every_form_of_a_curve_gives_its_coefficients(rng):
    c, t = rng.random((3, 6)), np.linspace(2, 5, 25)
    samples, shuffled = c @ CURVE.basis(t).T, rng.permutation(25)
    for source in (
        c,
        {"f": c},
        {"F": [lambda s, row=row: (CURVE.basis(s) @ row)[0] for row in c]},
        {"f": samples},
        {"f": [pd.Series(row[shuffled], t[shuffled]) for row in samples]},
        {f"f({t[k]})": samples[:, k] for k in shuffled},
    ):
        assert_allclose(SPACE.encode(source), c, atol=1e-12)


def test_the_projection_error_is_reported():
    # The best constant for t on [0, 1] is 1/2, with error sqrt(1/12) = 0.29.
    with pytest.warns(EmulatorWarning, match=r"error is 0\.29"):
        assert_allclose(Space([Functional("f", 1, order=1)]).encode({"f": lambda t: t}), [[0.5]])


@pytest.mark.parametrize("is_rough", [False, True])
def test_curves_are_inferred_from_their_columns(rng, is_rough):
    t, rates = np.linspace(0, 2, 9), rng.random(8)
    table = {f"g[{k}]": rng.random(8) for k in range(3)}
    table |= {f"h({s})": rng.random(8) if is_rough else np.abs(s - 1) + rates * s for s in t}
    runs = load_runs(table | {f"x({k})": rng.random(8) for k in (1, 2, 3)}, rng.random(8))
    assert runs.space.names == ("g", "h", "x(1)", "x(2)", "x(3)")
    assert (runs.space["g"].size, runs.space["h"].domain) == (3, (0, 2))
    assert any("projected" in note for note in runs.notes) != is_rough and runs.space.outside(runs.x) == {}


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"f(2)": 0, "f(3)": 1, "f(5)": 0}, "do not determine"),
        ({"f(0)": 0, "f(3)": 1}, "defined from 2"),
        ({"f[0]": 0, "f[1]": 1}, r"f\[0\] to f\[5\]"),
        ({"f": [[np.nan] * 6]}, "row 1.*finite"),
        ({"f": 0.5}, "function or a vector"),
    ],
)
def test_bad_curves(source, message):
    with pytest.raises(InputError, match=message):
        SPACE.encode(source)
