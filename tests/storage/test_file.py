import errno
import json
import pickle
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesfgp as bf
from tests.simulators import INDEX, curves, design, quick, scalar, with_gaps

X, NEW = design(16, 2), design(3, 2, seed=1) * 0.8 + 0.1
KINDS = {
    "blend": {"kernel": "auto", "method": "laplace", "draws": 8},
    "shared": {
        "structure": "shared",
        "priors": {"beta": bf.priors.Normal(0, 9)},
        "bounds": {"nugget": (None, 1)},
    },
    "separable": {"structure": "separable", "method": "reml", "nugget": "floor"},
    "kronecker": {
        "structure": bf.structures.Kronecker("matern", varying_scale=True),
        "trend": bf.trends.Profiles(),
    },
    "noisy": {"structure": bf.structures.Kronecker(white_noise=True), "transform": "log"},
    "basis": {"structure": "basis", "kernel": "power_exponential+warp", "starts": 1},
    "independent": {"structure": "independent", "trend": ["x1", "x1*x2"]},
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_saved_emulator_is_the_same_emulator(kind, tmp_path):
    emulator = quick(X, with_gaps(curves(X) + 2, "both"), index=INDEX, **KINDS[kind])
    emulator.save(tmp_path / "model.nc")
    loaded = bf.load(tmp_path / "model.nc")
    (tmp_path / "model.nc").unlink()
    for other in (loaded, pickle.loads(pickle.dumps(loaded))):
        assert other.predict(NEW).to_frame().equals(emulator.predict(NEW).to_frame())
        assert other.predict(NEW).sample(2).equals(emulator.predict(NEW).sample(2))
        assert other.trace.equals(emulator.trace)
        assert repr(other) == repr(emulator)
    assert len(loaded.update(NEW, curves(NEW) + 2).inputs) == 19


def test_awkward_names_survive(tmp_path):
    names = ["=1+1", "a/b", "[red]", "<b>é"]
    inputs = pd.DataFrame(X, columns=names[:2], index=pd.Index([f"r/{k}" for k in range(16)], name="run"))
    outputs = xr.Dataset(
        {name: (("run", "t/s"), curves(X) * k) for k, name in enumerate(names[2:], 1)}, {"t/s": INDEX}
    )
    quick(inputs, outputs, structure="shared", trend="linear").save(tmp_path / "model.nc")
    loaded = bf.load(tmp_path / "model.nc")
    mean = loaded.predict(inputs[:2]).mean
    assert mean.dims == ("run", "output", "t/s")
    assert [*loaded.trace["posterior"]["input"].values, *mean["output"].values] == names
    assert list(loaded.inputs.index) == list(inputs.index)


def test_a_users_function_must_be_supplied_again(tmp_path):
    trend = {"wave": lambda table: np.sin(4 * table["x1"])}
    emulator = quick(X, scalar(X), trend=trend)
    emulator.save(tmp_path / "model.nc")
    with pytest.raises(bf.InputError, match=r"supply=\{'wave'"):
        bf.load(tmp_path / "model.nc")
    loaded = bf.load(tmp_path / "model.nc", supply=trend)
    assert loaded.predict(NEW).mean.equals(emulator.predict(NEW).mean)
    assert len(loaded.update(NEW, scalar(NEW)).inputs) == 19


@pytest.mark.compiles
def test_a_pymc_prior_is_needed_only_to_fit_again(tmp_path):
    import pymc as pm

    priors = {"length_scale": pm.Gamma.dist(3, 20)}
    emulator = quick(X[:, :1], scalar(X), kernel="matern32", nugget=1e-4, priors=priors)
    emulator.save(tmp_path / "model.nc")
    assert bf.load(tmp_path / "model.nc").predict(NEW[:, :1]).sd.equals(emulator.predict(NEW[:, :1]).sd)
    with pytest.raises(bf.InputError, match="PyMC gamma"):
        _ = bf.load(tmp_path / "model.nc").model
    assert [v.name for v in bf.load(tmp_path / "model.nc", supply=priors).model.free_RVs] == ["length_scale"]


@pytest.fixture
def saved(tmp_path):
    quick(X, scalar(X)).save(tmp_path / "model.nc")
    return tmp_path / "model.nc"


@pytest.mark.parametrize(
    "failure, raised",
    [
        (KeyboardInterrupt(), KeyboardInterrupt),
        (OSError(errno.ENOSPC, "No space left on device"), bf.InputError),
    ],
)
def test_a_failed_save_leaves_the_old_file_whole(saved, failure, raised, monkeypatch):
    before, write = saved.read_bytes(), Path.write_bytes

    def write_half(path, data):
        write(path, data[: len(data) // 2])
        raise failure

    monkeypatch.setattr(Path, "write_bytes", write_half)
    with pytest.raises(raised):
        quick(X, -scalar(X)).save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_truncated_damaged_foreign_and_newer_files_get_a_clear_error(saved):
    whole, other = saved.read_bytes(), saved.with_name("other.nc")
    at = whole.index(X[3].tobytes())
    for content, message in [
        (whole[: len(whole) // 2], "cut short"),
        (whole[:at] + b"\x01\x02" + whole[at + 2 :], "damaged"),
        (b"", "not a bayesfgp model"),
        (pickle.dumps([1]), "not a bayesfgp model"),
    ]:
        other.write_bytes(content)
        with pytest.raises(bf.InputError, match=message):
            bf.load(other)
    xr.Dataset({"a": ("b", [1.0])}).to_netcdf(other, engine="h5netcdf")
    with pytest.raises(bf.InputError, match="not a bayesfgp model"):
        bf.load(other)
    with pytest.raises(bf.InputError, match="Cannot read"):
        bf.load(saved.with_name("absent.nc"))
    with h5py.File(saved, "r+") as file:
        file["bayesfgp"].attrs["format_version"] = 99
    with pytest.raises(bf.InputError, match=r"format 99.*Upgrade"):
        bf.load(saved)


def test_only_known_classes_are_made(saved):
    with h5py.File(saved, "r+") as file:
        text = file["bayesfgp/description"][:].tobytes()
        assert json.loads(text)["objects"]
        file["bayesfgp/description"][:] = np.frombuffer(
            text.replace(b'"Posterior"', b'"os.getcwd"'), np.uint8
        )
    with pytest.raises(bf.InputError, match="damaged"):
        bf.load(saved)


def test_an_emulator_pickles_after_its_model_was_built():
    x = design(8, 2)
    emulator = quick(x, scalar(x))
    names = set(emulator.model.named_vars)
    assert set(pickle.loads(pickle.dumps(emulator)).model.named_vars) == names
