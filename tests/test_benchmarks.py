"""The benchmarks are too slow to run here. `benchmarks.smoke` runs each at a small size."""

import pkgutil
import re
from pathlib import Path

import pytest

from benchmarks import ablation, smoke

ROOT = Path(__file__).parents[1]


def test_the_smoke_run_has_every_benchmark_and_the_manual_names_no_other():
    with_main = {path.stem for path in ROOT.glob("benchmarks/*.py") if "def main" in path.read_text("utf-8")}
    manual = "".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/**/*.md"))
    assert set(re.findall(r"python -m benchmarks\.(\w+)", manual)) <= with_main == {"smoke", *smoke.RUNS}


@pytest.mark.parametrize(
    "name", sorted({name for step in ablation.STEPS.values() for name in step.patches or ()})
)
def test_what_the_ablation_switches_off_exists(name):
    assert pkgutil.resolve_name(f"bayesfgp.{name}")
