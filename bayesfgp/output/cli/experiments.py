"""A calibration's experiments and model, from a TOML file."""

import tomllib
from dataclasses import fields
from pathlib import Path
from typing import Any

from bayesfgp.data.files import read_table, to_matrix
from bayesfgp.experiments import Experiment
from bayesfgp.output.cli import common
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import listing

_MODEL = ("parameters", "separate", "pooled", "constraints", "priors")
_FILES = ("emulator", "field", "noise_covariance")


def check_keys(table: object, known: list[str], where: str) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError(f"{where} must be a table of keys, but is {table!r:.60}.")
    if unknown := [key for key in table if key not in known]:
        raise InputError(f"{where} has the unknown key {listing(unknown)}. Choose from {listing(known)}.")
    return table


def read_toml(path: Path, cure: str = "Check the file.") -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path} as TOML: {error}. {cure}") from None


def read_priors(options: dict[str, Any]) -> dict[str, Any]:
    """The options, with each prior such as "norm(0, 1)" made a distribution."""
    if not isinstance(options.get("priors"), dict):
        return dict(options)
    priors = {
        name: (isinstance(given, str) and common.distribution(given, f"The prior on {name!r}")) or given
        for name, given in options["priors"].items()
    }
    return options | {"priors": priors}


def read_matrix(path: Path) -> Array:
    table = read_table(path)
    return to_matrix(table, list(table.columns))


def read_experiments(path: Path) -> tuple[dict[str, Experiment], dict[str, Any], list[Path]]:
    """The experiments, the options of `bf.calibrate`, and the files that they name, from this one's folder."""
    text = read_toml(path, "With a saved model, give the measurements too.")
    options = read_priors(check_keys(text, [*_MODEL, "experiments"], str(path)))
    tables = options.pop("experiments", None)
    if not tables or not isinstance(tables, dict):
        raise InputError(f"{path} has no experiments. Give each a table such as [experiments.first].")
    experiments, files, emulators = {}, [], {}
    for name, table in tables.items():
        own = check_keys(
            table, [one.name for one in fields(Experiment)], f"In {path}, the experiment {name!r}"
        )
        if lacking := [key for key in _FILES[:2] if not isinstance(own.get(key), str)]:
            raise InputError(f"In {path}, the experiment {name!r} needs the path of its {listing(lacking)}.")
        own |= {key: (path.parent / own[key]).resolve() for key in _FILES if isinstance(own.get(key), str)}
        files += [own[key] for key in _FILES if isinstance(own.get(key), Path)]
        if isinstance(own.get("noise_covariance"), Path):
            own["noise_covariance"] = read_matrix(own["noise_covariance"])
        if own["emulator"] not in emulators:
            emulators[own["emulator"]] = common.open_emulator(own["emulator"])
        experiments[name] = Experiment(emulators[own.pop("emulator")], **own)
    return experiments, options, files
