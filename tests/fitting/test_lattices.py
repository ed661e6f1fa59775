"""A lattice's runs lie in rows, and an output that changes from row to row can pass for another."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesfgp as bf
from bayesfgp.data.runs.rows import slanted_rows
from tests.simulators import design, scalar

# Run i has the ranks (i, 7i mod 41), so that 7a − b and 6a + 5b take few values.
LATTICE = (np.c_[np.arange(41), 7 * np.arange(41) % 41] + 0.5) / 41
NEW, UNIT = np.random.default_rng(1).random((400, 2)), {"a": (0, 1), "b": (0, 1)}


def front(x):
    return np.tanh(2 * (7 * x[:, 0] - x[:, 1] - 3.2)) + x[:, 1]


@pytest.mark.parametrize("x", [LATTICE, np.exp(3 * LATTICE), np.delete(LATTICE, [9, 20], axis=0)])
def test_rows_are_found_on_any_scale_and_with_runs_missing(x):
    level = np.round((np.log(x) / 3 if x.max() > 1 else x) @ [6, 5], 6)
    expected = {frozenset(np.flatnonzero(level == value)) for value in level}
    assert expected in [set(map(frozenset, rows)) for rows in slanted_rows(x)]


@given(st.integers(0, 10**6), st.integers(16, 80), st.integers(2, 4))
def test_a_random_latin_hypercube_has_none(seed, runs, d):
    assert not slanted_rows(design(runs, d, seed))


def test_bands_hold_between_the_rows_and_after_a_few_more_runs():
    with pytest.warns(bf.EmulatorWarning, match="slanted rows"):
        emulator = bf.fit(LATTICE, front(LATTICE), space=UNIT, seed=1)
    with pytest.warns(bf.EmulatorWarning, match="slanted rows"):
        updated = emulator.update(NEW[:3], front(NEW[:3]))
    assert min(one.validate(NEW, front(NEW)).coverage for one in (emulator, updated)) > 0.8
    assert (
        bf.fit(LATTICE, front(LATTICE), space=UNIT, widen=False, seed=1).validate(NEW, front(NEW)).coverage
        < 0.3
    )


@pytest.mark.parametrize("noise", [0, 0.1])
def test_other_outputs_on_a_lattice_are_left_alone(noise, rng):
    with warnings.catch_warnings(action="error"):
        emulator = bf.fit(LATTICE, scalar(LATTICE) + rng.normal(0, noise, 41), space=UNIT, seed=1)
    assert emulator._posterior.beyond.least == 1
