"""A known study, written in random dialects, comes back as the same runs or is refused. Never as other numbers."""

from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from bayesfgp.data import load_runs
from bayesfgp.support.errors import InputError

RUNS, STEPS = 7, np.array([0, 0.5, 1, 2, 3.5, 6])
X = np.random.default_rng(5).uniform(1, 9, (RUNS, 2)).round(4)
RISING = (300 + X[:, :1] * STEPS + X[:, 1:]).round(4)
WAVY = (X[:, 1:] * np.cos(2 * STEPS + X[:, :1])).round(4)
TITLES = (
    "Results",
    "Flow solver Version 6.99",
    "Calculated polar for: wing section 2412",
    "Mach = 0.000  Re = 1.000 e 6  Ncrit = 9.000",
    "Predictions were generated on 11-Mar-2021 at 10:15:02 using a coupled model",
    "Number of cases: 7",
    "Steady heat conduction, second attempt",
    "",
)


class Dialect(NamedTuple):
    title: list[str]
    comment: str
    units: str
    separator: str
    order: int
    names: tuple[str, ...]
    step: str
    ending: str

    def write(self, path, names, rows):
        rows = [[f"{value:.10g}" for value in row] for row in rows]
        if self.order:
            np.random.default_rng(self.order).shuffle(rows)
        units = [[self.units.format(unit) for unit in ["s", "K", "m", "kg", "Pa", "N"][: len(names)]]]
        lines = [self.separator.join(cells) for cells in [names, *units * bool(self.units), *rows]]
        if self.comment:
            lines.insert(-2, f"{self.comment} restarted at 3 of 7")
            lines.insert(0, f"{self.comment} written by the solver")
        path.write_bytes(self.ending.join([*self.title, *lines, ""]).encode())
        return path


DIALECTS = st.builds(
    Dialect,
    title=st.lists(st.sampled_from(TITLES), max_size=4) | st.just([*TITLES] * 12),
    comment=st.sampled_from(["", "#", "%", "!"]),
    units=st.sampled_from(["", "{}", "[{}]", "({})"]),
    separator=st.sampled_from([",", ";", "\t", " ", "    ", ", "]),
    order=st.integers(0, 3),
    names=st.permutations(["T", "Re", "alpha", "x", "p_max", "u", "CL", "depth"]).map(tuple),
    step=st.sampled_from(["time", "t", "Time", "z", "frequency", "step"]),
    ending=st.sampled_from(["\n", "\r\n"]),
)
many = settings(max_examples=60)


def check(runs, dialect, expected):
    """Each run has its own outputs, in whatever order the runs came."""
    x = runs.space.decode(runs.x)
    assert list(x) == list(dialect.names[:2]) and runs.layout.output_names == list(dialect.names[2:4])
    order, known = np.argsort(x.to_numpy()[:, 0]), np.argsort(X[:, 0])
    assert_allclose(x.to_numpy()[order], X[known])
    assert_allclose(runs.y[order], expected[known])


def write_inputs(where, dialect):
    return dialect.write(where / "in.txt", ["run", *dialect.names[:2]], np.c_[1 : RUNS + 1, X])


@many
@given(DIALECTS)
def test_a_table_of_runs(tmp_path, dialect):
    y = np.c_[RISING[:, -1], WAVY[:, -1]]
    path = dialect.write(tmp_path / "runs.txt", dialect.names[:4], np.c_[X, y])
    check(load_runs(path, list(dialect.names[2:4])), dialect, y)


@many
@given(DIALECTS, st.permutations(range(3)))
def test_a_row_for_each_run_and_step(tmp_path, dialect, places):
    columns = np.c_[np.tile(STEPS, RUNS), RISING.ravel(), WAVY.ravel()][:, places]
    names = np.array([dialect.step, *dialect.names[2:4]])[places]
    labels = np.repeat(np.arange(1, RUNS + 1), len(STEPS))
    path = dialect._replace(order=2 * dialect.order).write(
        tmp_path / "out.txt", ["run", *names], np.c_[labels, columns]
    )
    runs = load_runs(write_inputs(tmp_path, dialect), path, output_names=list(dialect.names[2:4]))
    check(runs, dialect, np.c_[RISING, WAVY])
    assert_allclose(runs.layout.coords[dialect.step], STEPS)


@pytest.mark.long
@settings(max_examples=30)
@given(DIALECTS, st.booleans())
def test_a_file_a_run(tmp_path, dialect, step_is_last):
    places = [1, 2, 0] if step_is_last else [0, 1, 2]
    names = np.array([dialect.step, *dialect.names[2:4]])[places]
    for k in range(RUNS):
        dialect.write(tmp_path / f"case_{k + 1}.dat", names, np.c_[STEPS, RISING[k], WAVY[k]][:, places])
    check(load_runs(write_inputs(tmp_path, dialect), tmp_path / "case_*.dat"), dialect, np.c_[RISING, WAVY])


@many
@given(DIALECTS, st.integers(0, RUNS - 1), st.sampled_from(["1.2.3", "12 kg/s", "1.5e"]))
def test_a_damaged_number_is_refused_with_its_place(tmp_path, dialect, run, damaged):
    path = dialect.write(tmp_path / "runs.txt", dialect.names[:3], np.c_[X, RISING[:, -1]])
    lines = path.read_text().splitlines()
    (at,) = (k for k, line in enumerate(lines) if line.endswith(f"{RISING[run, -1]:.10g}"))
    lines[at] = lines[at].removesuffix(f"{RISING[run, -1]:.10g}") + damaged
    path.write_text("\n".join(lines) + "\n")
    with pytest.raises(InputError, match=rf"line {at + 1}\b|data row \d.*'{damaged}'"):
        load_runs(path, dialect.names[2])
