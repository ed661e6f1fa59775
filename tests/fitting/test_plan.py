"""An option settles what it names and nothing else, and `em.choices` says what was decided."""

import inspect
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesfgp as bf
from bayesfgp.auto.implied import implications
from bayesfgp.auto.records import OPTIONS
from bayesfgp.model.options import Options
from tests.simulators import design, scalar

pytestmark = pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")
X, NEW = design(44, 2), np.random.default_rng(1).uniform(0.05, 0.95, (200, 2))


def side(x):
    return x[:, 1] - 0.4 * x[:, 0] - 0.35


def jumping(x):
    return np.cos(3 * x[:, 0] + x[:, 1]) - 5 * (side(x) > 0)


def slopes_of_jumping(x):
    return -np.sin(3 * x[:, :1] + x[:, 1:]) * [3, 1]


def decades(x):
    return np.exp(5 * scalar(x))


def floored(x):
    return np.maximum(scalar(x) - 0.4, 0)


def loud_at_one_end(x):
    return scalar(x) + np.random.default_rng(0).normal(0, 0.005 + 0.8 * x[:, 0] ** 4)


def several(x):
    return np.column_stack([np.sin(9 * x[:, 0]), np.cos(8 * x[:, 1]), x[:, 0] - x[:, 1]])


def fit(simulate, x=None, **options):
    if x is None:
        x = np.repeat(X, 4, axis=0) if simulate is loud_at_one_end else X
    return bf.fit(x, simulate(x), **{"method": "map", "seed": 1, **options})


@cache
def usual(simulate):
    return fit(simulate)


def chosen(emulator):
    return emulator.choices.set_index("step")["chosen"]


def error_away_from_the_jump(emulator):
    new = NEW[np.abs(side(NEW)) > 0.15]
    return emulator.validate(new, jumping(new)).rmse


HARMLESS = {
    "bounds": {"bounds": {"length_scale": (1e-4, 1e4)}},
    "a bound on the nugget": {"bounds": {"nugget": (None, 1e3)}},
    "kernel": {"kernel": "matern52"},
    "trend": {"trend": "linear"},
    "starts": {"starts": 2},
}
# For each simulator, a step that acts on it; the option that settles that; and what is then chosen.
STEPS = [
    (jumping, "regimes", {"regimes": False}, "no jumps"),
    (decades, "scale", {"transform": "none"}, "none"),
    (floored, "limits", {"support": (None, None), "transform": "none"}, "none"),
    (floored, "censoring", {"censor": False}, "none"),
    (loud_at_one_end, "noise", {"noise": "constant"}, "constant"),
    (several, "structure", {"structure": "shared"}, "shared correlation"),
    (scalar, "widening", {"widen": False}, "none"),
]


@pytest.mark.parametrize(("simulate", "step", "option", "plain"), STEPS, ids=[one[1] for one in STEPS])
class TestEachStep:
    @pytest.mark.long
    def test_its_own_option_settles_it(self, simulate, step, option, plain):
        assert chosen(usual(simulate))[step] != plain
        row = fit(simulate, **option).choices.set_index("step").loc[step]
        assert row["chosen"] == plain and row["option"] in option and f"`{row['option']}`" in row["why"]

    @pytest.mark.long
    @pytest.mark.parametrize("other", HARMLESS)
    def test_other_options_leave_it_alone(self, simulate, step, option, plain, other):
        emulator = fit(simulate, **HARMLESS[other])
        assert chosen(emulator)[step] != plain
        assert not any(one.is_implied for one in emulator._fit.decisions)


@pytest.mark.long
@pytest.mark.parametrize(
    "options",
    [
        {"fixed": {"nugget": 1e-9}},
        {"fixed": {"length_scale": {"x2": 2.0}}},
        {"nugget": "floor"},
        {"noise": 1e-4},
        {"gradients": slopes_of_jumping(X)},
        {"neighbours": 20},
        {"method": "reml", "regimes": True},
        {"priors": {"sigma2": bf.priors.ScaledInvChi2(2, 5.0)}},
        pytest.param({"priors": {"nugget": stats.lognorm(3, scale=1e-6)}}, marks=pytest.mark.compiles),
    ],
    ids=lambda options: " ".join(options),
)
def test_a_jump_is_found_whatever_else_is_said(options):
    emulator = fit(jumping, **options)
    assert (
        error_away_from_the_jump(emulator) < 0.02 < error_away_from_the_jump(fit(jumping, regimes=False)) / 5
    )
    assert [one.text for one in emulator._fit.remarks if one.warns] == []
    assert emulator.loo().coverage > 0.8 and np.isfinite(emulator.sobol(draws=2, points=32).total).all()


@pytest.mark.parametrize(
    ("options", "named", "settled"),
    [
        ({"fixed": {"length_scale": {"x1": 0.5}}}, "`fixed`", {"kernel"}),
        ({"fixed": {"length_scale": 0.5}}, "`fixed`", {"kernel", "structure", "widening"}),
        ({"fixed": {"sigma2": 2.0}}, "`fixed`", {"trend", "scale", "structure"}),
        ({"nugget": 1e-6}, "`nugget`", {"noise"}),
        ({"trend": {"root": lambda x: x["x1"] ** 0.5}}, "`trend`", {"scale"}),
        ({"noise": 0.01}, "`noise`", {"structure"}),
        (
            {"method": "ml"},
            "method='ml'",
            {"limits", "scale", "regimes", "noise", "kernel", "structure", "widening"},
        ),
        (
            {"method": "ml", "kernel": "gaussian", "widen": True},
            "method='ml'",
            {"limits", "scale", "regimes", "noise", "structure"},
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_note_names_each_step_that_another_option_settled(options, named, settled):
    emulator = fit(several, **options)
    assert {one.step for one in emulator._fit.decisions if one.is_implied} == settled
    (note,) = [note for note in emulator.notes if "no automatic choice" in note]
    assert named in note and all(step in note and f"`{OPTIONS[step]}`" in note for step in settled)


def test_a_fidelity_says_that_it_stops_the_search_for_jumps():
    x = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "mesh": np.arange(len(X)) % 2})
    em = bf.fit(x, jumping(X), fidelity="mesh", link=True, method="map")
    assert "cannot take a `fidelity`" in " ".join(em.notes)


def test_no_option_is_blamed_where_the_runs_left_no_choice():
    implied = {one.step for one in fit(scalar, X[:6], method="reml")._fit.decisions if one.is_implied}
    assert not implied & {"scale", "regimes", "noise", "structure"}


def test_the_blend_is_kept_beside_bounds_and_dropped_on_request():
    options = {"method": "laplace", "draws": 16}
    blended, alone = (fit(scalar, X[:12], blend=blend, **options) for blend in ("auto", False))
    assert len(blended.models) > 1 and alone.models["model"].tolist() == blended.models["model"][:1].tolist()
    bounded = bf.specify(X[:12], scalar(X[:12]), bounds={"length_scale": (1e-4, 1e4)}, seed=1)
    assert str(bounded._candidate) == blended.models["model"][0]


def test_only_kernels_with_the_named_parameter_are_tried():
    emulator = fit(scalar, bounds={"additive_length_scale": (0.01, 100)})
    assert "additive" in chosen(emulator)["kernel"]
    with pytest.raises(bf.InputError, match="no parameter named 'lenght_scale'"):
        fit(scalar, bounds={"lenght_scale": (0.01, 100)})


@pytest.mark.parametrize(
    ("repeats", "noise", "runs"),
    [("auto", "auto", 9), ("keep", "auto", 11), ("auto", 0.1, 11), ("merge", 0.1, 9)],
)
def test_repeats_are_kept_or_merged_on_request(repeats, noise, runs):
    assert len(fit(scalar, np.r_[X[:9], X[:2]], repeats=repeats, noise=noise).inputs) == runs


def test_censoring_may_be_asked_for_where_few_values_lie_on_the_limit():
    def simulate(x):
        return np.maximum(scalar(x), np.sort(scalar(X))[1])

    options = {"support": (simulate(X).min(), None), "transform": "none"}
    assert chosen(fit(simulate, **options))["censoring"] == "none"
    assert chosen(fit(simulate, censor=True, **options))["censoring"] == "'y'"


@pytest.mark.parametrize(
    ("simulate", "runs", "options", "message"),
    [
        (scalar, 10, {"regimes": True}, "needs from 20 to 3,000 runs. Leave out regimes=True"),
        (scalar, 10, {"regimes": "yes"}, "`regimes` is 'yes'. Choose from auto, True, False"),
        (scalar, 10, {"blend": True}, "point estimate is of one model"),
        (scalar, 10, {"repeats": False}, "Choose from auto, keep, merge"),
        (floored, 44, {"censor": True, "neighbours": 10}, "Censoring needs all the runs at once"),
    ],
)
def test_what_cannot_be_done_is_refused(simulate, runs, options, message):
    with pytest.raises(bf.InputError, match=message):
        fit(simulate, X[:runs], **options)


def test_the_choices_name_real_options_and_are_saved(tmp_path):
    emulator = usual(several)
    table = emulator.choices
    assert list(table) == ["step", "chosen", "why", "option"] and table.map(bool).all(axis=None)
    assert list(table["step"]) == [step for step in OPTIONS if step not in ("values", "slopes", "fidelities")]
    assert set(OPTIONS.values()) <= set(inspect.signature(bf.fit).parameters)
    emulator.save(tmp_path / "model.nc")
    loaded = bf.load(tmp_path / "model.nc")
    assert loaded.choices.equals(table) and loaded.notes == emulator.notes


def test_an_update_says_what_it_kept():
    first = usual(decades)
    table = first.update(NEW[:2], decades(NEW[:2])).choices.set_index("step")
    assert table["chosen"][["scale", "kernel"]].equals(chosen(first)[["scale", "kernel"]])
    assert table["why"][["scale", "kernel"]].str.contains("update keeps").all()


_SETTINGS = {
    "kernel": ["auto", "gaussian"],
    "trend": ["constant", "linear", ["x1"]],
    "structure": ["auto", "basis"],
    "transform": ["auto", "log"],
    "method": ["auto", "map", "nuts"],
    "bounds": [{}, {"length_scale": (0.1, 1)}, {"nugget": (0, 1)}],
    "priors": [{}, {"length_scale": "pooled"}],
}


@given(st.fixed_dictionaries({name: st.sampled_from(values) for name, values in _SETTINGS.items()}))
def test_no_mix_of_ordinary_options_settles_another_step(options):
    assert implications(Options(**options)) == {}
