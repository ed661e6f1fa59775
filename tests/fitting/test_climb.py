"""Where the search for a mode stops."""

import numpy as np
import pytest
from scipy.special import expit

from bayesfgp.inference.samplers.modes import Mode, climb

FAR = np.full(2, 20.0)


@pytest.mark.parametrize("wall", [1e2, 1e3, 1e4])
@pytest.mark.parametrize("height", [1e2, 1e3, 5e3])
@pytest.mark.parametrize("slope", [0.7, 2, 5])
def test_a_loose_climb_crosses_a_shoulder(wall, height, slope):
    """The start is up a steep wall in u, and at the foot of a hill in v, which has the given slope there."""

    def objective(point):
        u, share = point[0], expit(point[1])
        value = height * share - wall * (np.cosh(u) - 1)
        return value, np.array([-wall * np.sinh(u), height * share * (1 - share)])

    start = np.array([3, np.log(slope / height)])
    assert climb(objective, start, -FAR, FAR, tolerance=2e-2).value == pytest.approx(height, abs=0.1)


def test_a_slope_into_a_bound_does_not_prolong_a_loose_climb():
    def evaluations(push, tolerance):
        points = []

        def objective(point):
            points.append(point)
            return push * point[0] - point[1] ** 4, np.array([push, -4 * point[1] ** 3])

        climb(objective, np.array([20.0, 3.0]), -FAR, FAR, tolerance=tolerance)
        return len(points)

    assert evaluations(5, 2e-2) == evaluations(0, 2e-2) < evaluations(0, 1e-3)


@pytest.mark.parametrize(("start", "is_known"), [([1.9, 1.5], True), ([-1.9, 1.5], False)])
def test_a_climb_stops_early_at_a_known_mode_and_at_no_other(start, is_known):
    calls = []

    def objective(p):
        calls.append(p)
        return -((p[0] ** 2 - 1) ** 2) - p[1] ** 4, np.array([-4 * p[0] * (p[0] ** 2 - 1), -4 * p[1] ** 3])

    known = Mode(np.array([1.0, 0.0]), 0.0)
    alone = climb(objective, np.array(start), -FAR, FAR, tolerance=1e-6)
    usual, calls[:] = len(calls), []
    found = climb(objective, np.array(start), -FAR, FAR, tolerance=1e-6, known=[known])
    assert (found is known) == (len(calls) < usual) == is_known
    np.testing.assert_allclose(found.point, alone.point, atol=0.05)
