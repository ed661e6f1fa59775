from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from bayesfgp.gp.scales import Log, Scale, Scales
from bayesfgp.posterior.mixture import Mixture
from bayesfgp.questions.optimize import improvement

DRAWS = [(0.2, 0.5, 3.0), (1.0, 0.1, 12.0), (-0.3, 1.5, np.inf)]  # location, scale, degrees of freedom


def mixture(draws, transform="none"):
    loc, scale, dof = np.array(draws, dtype=float).T
    return Mixture(
        loc[:, None, None],
        scale[:, None, None],
        dof[:, None],
        Scales((Log() if transform == "log" else Scale(),)),
    )


def expectation(function, draws, lower=-np.inf, upper=np.inf):
    """E function(Z) over lower < Z < upper, by quadrature."""

    def one(loc, scale, dof):
        density = stats.norm.pdf if np.isinf(dof) else lambda t: stats.t.pdf(t, dof)
        start, end = (lower - loc) / scale, (upper - loc) / scale
        cuts = np.unique(np.clip([start, -5, 5, end], start, end))
        return sum(
            integrate.quad(lambda t: function(loc + scale * t) * density(t), a, b, epsabs=0, epsrel=1e-7)[0]
            for a, b in pairwise(cuts)
        )

    return np.mean([one(*draw) for draw in draws])


@pytest.mark.parametrize("best", [-4.0, 0.5])
@pytest.mark.parametrize(
    ("transform", "sign", "gain"),
    [
        ("none", 1, lambda z, best: best - z),
        ("none", -1, lambda z, best: z - best),
        ("log", 1, lambda z, best: np.exp(best) - np.exp(z)),
        ("log", -1, lambda z, best: np.exp(best) * (z - best)),
    ],
)
def test_expected_improvement_matches_quadrature(transform, sign, gain, best):
    side = {"upper" if sign > 0 else "lower": best}
    found = improvement.expected_improvement(mixture(DRAWS, transform), np.full(3, best), sign)
    assert found.item() == pytest.approx(expectation(lambda z: gain(z, best), DRAWS, **side), rel=1e-5)


@pytest.mark.parametrize("dof", [1, 2, 9, 200, np.inf])
@pytest.mark.parametrize(("z", "scale"), [(-12, 0.3), (0, 1e-5), (6, 0.01), (-1, 4)])
def test_the_log_scale_holds_in_the_tails(z, scale, dof):
    draws, best = [(0, scale, dof)], z * scale
    exact = expectation(lambda value: -np.expm1(value - best), draws, upper=best) * np.exp(best)
    found = improvement.expected_improvement(mixture(draws, "log"), np.array([best]), 1)
    assert found.item() == pytest.approx(exact, rel=2e-3, abs=0)


@pytest.mark.parametrize("transform", ["none", "log"])
@pytest.mark.parametrize("best", [0.0, 1.0, 2.0])
def test_a_known_value_improves_by_its_gap(transform, best):
    known = mixture([(1, 0, 5)], transform)
    gap = known.scales.inverse(best) - known.scales.inverse(1.0)
    assert improvement.expected_improvement(known, np.array([best]), 1).item() == pytest.approx(max(gap, 0))


@given(st.floats(-30, 30), st.floats(0, 10), st.floats(1.5, 1e4), st.sampled_from(["none", "log"]))
def test_improvement_grows_with_the_value_to_beat(best, scale, dof, transform):
    law = mixture([(0, scale, dof)], transform)
    less, more = (improvement.expected_improvement(law, np.array([b]), 1).item() for b in (best, best + 0.5))
    assert 0 <= less <= more < np.inf


def test_closeness_matches_quadrature():
    def tent(loc, scale, dof):
        ends = {"lower": 0.7 - 2 * scale, "upper": 0.7 + 2 * scale}
        return expectation(lambda z: 2 * scale - abs(z - 0.7), [(loc, scale, dof)], **ends)

    exact = np.mean([tent(*draw) for draw in DRAWS])
    assert improvement.expected_closeness(mixture(DRAWS), 0.7).item() == pytest.approx(exact, rel=1e-5)


def test_probabilities():
    law = mixture(DRAWS, "log")
    below = [law.cdf(np.array([[end]])).item() for end in (0.5, 2.0)]
    assert improvement.probability_within(law, 0.5, 2).item() == pytest.approx(below[1] - below[0])
    assert improvement.probability_within(law, -1, 2).item() == pytest.approx(below[1])
    tail = improvement.probability_within(mixture([(0, 1, np.inf)]), 12, np.inf).item()
    assert tail == pytest.approx(stats.norm.sf(12), rel=1e-3, abs=0)
