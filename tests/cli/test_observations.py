import io
from pathlib import Path

import numpy as np
import pandas as pd

import bayesfgp as bf

OPTIONS = "-o m.nc --method map --kernel matern52 --seed 1"


def table_of(result):
    assert result.status == 0, result.err
    return pd.read_csv(io.StringIO(result.out))


def test_from_a_nested_design_to_the_next_runs(command):
    Path("space.toml").write_text("a = [0, 1]\n")
    runs = table_of(command("design space.toml -n 12 --finer 5 --fidelity mesh --seed 1"))
    assert runs["mesh"].value_counts().to_dict() == {0: 12, 1: 5}
    runs["y"] = np.sin(9 * runs["a"]) * (1 + 0.2 * runs["mesh"])
    runs.to_csv("runs.csv", index=False)
    assert command(f"fit runs.csv --outputs y --fidelity mesh {OPTIONS}").status == 0
    assert "5 runs (of the finest fidelity" in command("validate m.nc").out
    assert table_of(command("suggest m.nc --criterion variance --costs 1,1000"))["mesh"].item() == 0
    runs.assign(mesh=runs["mesh"].map({0: 0.5, 1: 0.125})).to_csv("sized.csv", index=False)
    assert command(f"fit sized.csv --outputs y --fidelity mesh=0.5,0.125 --no-link {OPTIONS}").status == 0
    assert "5 runs (of the finest fidelity" in command("validate m.nc").out
    assert "apart" in list(bf.load("m.nc").choices["chosen"])


def test_known_noise_and_gradients(command):
    a = np.linspace(0, 2, 9)
    pd.DataFrame({"a": a, "y": np.sin(3 * a), "sd": 0.01 + 0.01 * a}).to_csv("runs.csv", index=False)
    pd.DataFrame({"d_y_d_a": 3 * np.cos(3 * a)}).to_csv("slopes.csv", index=False)
    assert command(f"fit runs.csv --outputs y --noise sd --gradients slopes.csv {OPTIONS}").status == 0
    table = table_of(command("predict m.nc runs.csv --noise-sd --gradient"))
    assert np.allclose(table["noise_sd"], 0.01 + 0.01 * a, rtol=0.2)
    assert np.allclose(table["d_a"], 3 * np.cos(3 * a), atol=0.05)
    assert np.all((table["d_a_lower"] < table["d_a"]) & (table["d_a"] < table["d_a_upper"]))
    for noise in ("0.5", "y=0.5"):
        assert command(f"fit runs.csv --outputs y --inputs a --noise {noise} {OPTIONS}").status == 0
        assert np.all(bf.load("m.nc")._runs.sd == 0.5)
