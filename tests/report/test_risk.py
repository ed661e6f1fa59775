import warnings

import pytest
from scipy import stats

from bayesfgp import EmulatorWarning, InputError
from bayesfgp.output.report import risk
from bayesfgp.output.report.verdict import Verdict
from tests.report import cases


def judged(event, distributions=None):
    with warnings.catch_warnings(action="ignore", category=EmulatorWarning):
        p = cases.scalar().probability(event, distributions, draws=20, points=256)
    return risk.judge(Verdict("good", "The emulator is good.", []), [p])


def test_a_settled_probability_leaves_the_verdict_good_and_one_beyond_the_runs_does_not():
    settled, unseen = judged("lift > 0.5"), judged("lift > 100")
    assert (settled.grade, settled.advice) == ("good", []) and "is below" in unseen.findings[0].text
    doubtful = judged("lift < -0.9", {"a": stats.norm(0.5, 0.15)})
    assert doubtful.grade == "fair" and "in doubt" in doubtful.headline and "suggest" in doubtful.advice[0]


def test_an_event_must_be_estimated_first(tmp_path):
    with pytest.raises(InputError, match=r"em\.probability"):
        cases.scalar().report(tmp_path / "report.html", risks="lift > 1")
