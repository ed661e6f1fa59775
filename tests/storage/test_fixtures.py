"""Files of each format. They must open, and predict as they did, in every later release."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesfgp as bf

pytestmark = pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")
FIXTURES = Path(__file__).parents[1] / "fixtures"
FILES = [
    *((name, 1) for name in ("scalar", "separable", "kronecker", "basis", "mixed")),
    *((name, 2) for name in ("scales", "grid", "censored_curves", "hierarchy")),
    *((name, 2) for name in ("varying_fidelity", "known_slopes", "regimes", "neighbours")),
    pytest.param("loadings", 2, marks=pytest.mark.compiles),
    *((name, 3) for name in ("jump_slopes", "settled")),
    pytest.param("choices", 3, marks=pytest.mark.compiles),
    *((name, 4) for name in ("apart", "sloped")),
    ("finest_alone", 5),
    ("units", 6),
    ("corners", 7),
    ("detail", 8),
]


def assert_predicts_as_it_did(emulator, name, version):
    expected = pd.read_csv(FIXTURES / f"emulators_v{version}.csv").groupby("file").get_group(name)
    table = emulator.predict(emulator.inputs[:2].assign(x1=[0.37, 1.1])).to_frame()
    assert np.allclose(table, expected[table.columns], rtol=0, atol=1e-4 * expected["sd"].min())


@pytest.mark.parametrize(("name", "version"), FILES)
def test_a_stored_emulator_still_gives_its_predictions(name, version):
    emulator = bf.load(FIXTURES / f"{name}_v{version}.nc")
    assert_predicts_as_it_did(emulator, name, version)
    assert {"beta", "sigma2", "length_scale"} <= set(emulator.trace["posterior"].data_vars)
    points = emulator.inputs[:2].assign(x1=[0.37, 1.1])
    runs = emulator.update(points, emulator.outputs[:2].values)._runs
    assert len(runs.whole or runs) == len(emulator._runs.whole or emulator._runs) + 2


@pytest.mark.parametrize(("name", "version"), FILES)
def test_it_is_whole_after_being_saved_in_the_newest_format(name, version, tmp_path):
    old = bf.load(FIXTURES / f"{name}_v{version}.nc")
    old.save(tmp_path / "new.nc")
    new = bf.load(tmp_path / "new.nc")
    assert_predicts_as_it_did(new, name, version)
    assert repr(new) == repr(old) and new.trace.equals(old.trace) and new.outputs.equals(old.outputs)
    assert new.choices.equals(old.choices)


def test_format_2_keeps_suspects_and_markers():
    emulator = bf.load(FIXTURES / "scales_v2.nc")
    assert emulator.suspects["value"].to_dict() == {4: -999}
    assert emulator.update(emulator.inputs[:1] * 0.9, [[-5, 0.5, 0.5, 1]]).outputs[-1, 0].isnull()


def test_format_2_keeps_its_notes_and_has_no_choices():
    emulator = bf.load(FIXTURES / "scales_v2.nc")
    assert emulator.choices.empty and "Modelled on the logit scale: 'share'." in emulator.notes


def test_a_kernel_named_in_format_2_still_turns_off_what_it_did():
    old = bf.load(FIXTURES / "varying_fidelity_v2.nc")
    steep = np.exp(12 * old.inputs[["x1", "x1"]].values)
    options = {"kernel": old._fit.options.kernel, "fidelity": old.space.names[-1], "method": "map"}
    assert "scale" in repr(bf.fit(old.inputs, steep, **options)).splitlines()[0]
    chosen = old.update(old.inputs.assign(x1=old.inputs["x1"] + 0.01), steep).choices.set_index("step")[
        "chosen"
    ]
    assert chosen["scale"] == chosen["limits"] == chosen["widening"] == "none"


def test_levels_that_stood_apart_in_format_4_are_judged_again_by_an_update():
    old = bf.load(FIXTURES / "apart_v4.nc")
    new = old.update(old.inputs[:1].assign(x1=0.37), old.outputs[:1].values)
    assert not new.choices["why"].str.startswith("An update keeps").any()


def test_format_3_keeps_its_choices():
    chosen = bf.load(FIXTURES / "choices_v3.nc").choices.set_index("step")["chosen"]
    assert chosen["scale"] == "the log scale for 'y'" and chosen["blend"] == "3 models"
    assert "under one kernel only" in bf.load(FIXTURES / "settled_v3.nc").notes[0]


def test_format_6_keeps_units_and_an_older_file_has_none():
    assert bf.load(FIXTURES / "units_v6.nc").units == {"x1": "mm", "stress": "MPa", "time": "s"}
    assert bf.load(FIXTURES / "finest_alone_v5.nc").units == {}


@pytest.mark.parametrize("name", ["remeshed", "large_map"])
def test_format_6_keeps_fields_with_their_holes(name, tmp_path):
    expected = pd.read_csv(FIXTURES / "fields_v6.csv", index_col="file").loc[name]
    old = bf.load(FIXTURES / f"{name}_v6.nc")
    old.save(tmp_path / "new.nc")
    for emulator in (old, bf.load(tmp_path / "new.nc")):
        places = pd.DataFrame({"x": [0.13, 0.87], "y": [0.2, 0.33]})
        table = emulator.predict(0.9 * emulator.inputs[:2], index=places).to_frame()
        assert np.allclose(table[expected.columns], expected, rtol=0, atol=1e-3 * expected["sd"].min())
        with pytest.raises(bf.InputError, match="Outside the domain"):
            emulator.predict(emulator.inputs[:1], index=pd.DataFrame({"x": [0.5], "y": [0.55]}))


def test_format_7_keeps_the_widening_towards_corners_and_an_older_file_gains_none():
    assert len(bf.load(FIXTURES / "corners_v7.nc")._posterior.beyond.corners) == 4
    assert bf.load(FIXTURES / "choices_v3.nc")._posterior.beyond.corners is None


def test_format_8_keeps_the_second_term_and_an_older_file_gains_none():
    for name, has_it in (("detail_v8", True), ("corners_v7", False)):
        old = bf.load(FIXTURES / f"{name}.nc")
        new = old.update(old.inputs[:1].assign(x1=0.37), old.outputs[:1].values)
        assert new.models["model"].str.contains("finer detail").any() == has_it
