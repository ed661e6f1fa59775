from functools import partial
from pathlib import Path

import pytest

from bayesfgp import api
from bayesfgp.data.examples import cooling
from tests.report import cases


def test_report_is_written_beside_the_model_or_where_asked(command):
    cases.constant().save("model.nc")
    assert command("report model.nc") == (0, "Wrote model.html\n", "")
    assert "never vary" in Path("model.html").read_text(encoding="utf-8")
    assert command("report model.nc -o other.html --title <b>").status == 0
    assert "<h1>&lt;b&gt;</h1>" in Path("other.html").read_text(encoding="utf-8")


def test_report_refuses_bad_paths_and_keeps_the_model(command):
    cases.constant().save("model.html")
    before = Path("model.html").read_bytes()
    for line, message in (
        ("report model.html", "also an input"),
        ("report model.html -o no/r.html", "no folder"),
        ("report absent.nc", "Cannot read"),
    ):
        result = command(line)
        assert (result.status, message in result.err) == (1, True)
    assert [path.read_bytes() for path in Path().iterdir()] == [before]


def test_the_demo_ends_with_an_honest_report(command, monkeypatch):
    monkeypatch.setattr(api, "fit", partial(api.fit, method="map", kernel="matern52", structure="shared"))
    result = command("demo -o out")
    assert result.status == 0
    assert result.out.strip().endswith("engine_noise.html")
    page = Path("out/engine_noise.html").read_text(encoding="utf-8")
    assert "The emulator is poor" in page
    assert "rpm" in page


@pytest.mark.long
def test_the_cooling_demo_recovers_its_truth(command, monkeypatch):
    monkeypatch.setattr(
        api, "fit", partial(api.fit, method="laplace", kernel="matern52+warp", structure="shared")
    )
    result = command("demo cooling -o out")
    assert (result.status, result.err) == (0, "")
    page = Path("out/cooling.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("The calibration is sound", "The emulator is good", "trade off"))
    found = api.load("out/cooling_calibration.nc").summary(0.99)
    assert all(found["lower"][name] < truth < found["upper"][name] for name, truth in cooling.TRUTH.items())
    assert all(text in page for text in ("W/(m² K)", "residual (sd)", "Uncertainty budget", "known: 3 °C"))


def test_units_text_and_tables_reach_a_report(command):
    Path("runs.csv").write_text("a,y\n" + "".join(f"{k},{k * k}\n" for k in range(9)))
    assert command("fit runs.csv --outputs y --method map --units a=mm,y=kN -o model.nc").status == 0
    assert command("report model.nc --author Me --focus a --tables tables").status == 0
    assert "<p>Me</p>" in Path("model.html").read_text(encoding="utf-8")
    assert "a [mm]" in Path("tables/01_inputs.csv").read_text(encoding="utf-8")
    assert "for a calibration" in command("report model.nc --rival model.nc").err


def test_export_writes_the_file_and_states_its_difference(command):
    cases.scalar().save("model.nc")
    result = command("export model.nc -o lift.py --level 0.9")
    assert result.status == 0 and "of the band's width" in result.out
    assert "'level': 0.9" in Path("lift.py").read_text(encoding="utf-8")
    assert "takes an emulator" in command("export model.nc -o lift.py --experiment a").err
