"""The command that carries out a whole study, from a TOML file."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir, nullcontext
from inspect import signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from bayesfgp.output.cli import common, distributions
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import listing

if TYPE_CHECKING:
    from bayesfgp.data.space import Space
    from bayesfgp.studies import Study

# Each question, with the file in which its answer is kept.
_QUESTIONS = {
    "emulate": "emulator.nc",
    "history_match": "match.nc",
    "calibrate": "calibration.nc",
    "probability": None,
    "optimize": "optimum.csv",
    "pareto": "front.csv",
}
_SETTINGS = ("solver", "inputs", "fit", "folder", "batch", "seed", "title", "focus", "text")


def _checked(question: str, table: object, path: Path) -> dict[str, Any]:
    """A question's keys are those of the study's method, and of the emulator's that stands behind it."""
    from bayesfgp.emulator import Emulator
    from bayesfgp.output.cli.experiments import check_keys
    from bayesfgp.studies import Study

    own = {
        name: one for name, one in signature(getattr(Study, question)).parameters.items() if name != "self"
    }
    known = [*own, *signature(getattr(Emulator, question)).parameters] if own.pop("options", None) else [*own]
    known = [name for name in dict.fromkeys(known) if name not in ("self", "options", "executor", "after")]
    options = check_keys(table, known + ["table"] * ("correlation" in known), f"In {path}, [{question}]")
    if lacking := [name for name, one in own.items() if one.default is one.empty and name not in options]:
        raise InputError(f"In {path}, [{question}] needs {listing(lacking)}.")
    if (
        "field" in options
        and not Path(str(options["field"])).exists()
        and not isinstance(options["field"], dict)
    ):
        raise InputError(
            f"In {path}, [{question}] names the field {options['field']!r}, which does not exist."
        )
    return options


def _as_objects(question: str, options: dict[str, Any], space: "Space") -> dict[str, Any]:
    """Distributions are written as on the command line. A `table` may be an earlier question's calibration."""
    from bayesfgp.output.cli.experiments import read_matrix, read_priors

    options = read_priors(options)
    if isinstance(options.get("noise_covariance"), str):
        options["noise_covariance"] = read_matrix(Path(options["noise_covariance"]))
    key = "distributions" if question == "probability" else "environment"
    if isinstance(laws := options.get(key, {}), dict):
        read: dict[Any, object] = {
            name: distributions.marginal(space, name, law) if isinstance(law, str) else law
            for name, law in laws.items()
        }
        if "table" in options:
            read[...] = distributions.draws_in(Path(options.pop("table")))
        options |= {key: read} if read else {}
    return options


def _keep(study: "Study", folder: Path) -> None:
    import pandas as pd

    common.write_table(pd.concat([study.inputs, study.outputs], axis=1).reset_index(), folder / "runs.csv")
    common.write_table(study.rounds.reset_index(), folder / "rounds.csv")


def _ask(study: "Study", question: str, options: dict[str, Any], folder: Path) -> None:
    answer, name = getattr(study, question)(**options), _QUESTIONS[question]
    common.print_text(f"{answer}\n")
    if question == "pareto":
        common.write_table(answer.to_frame(), folder / str(name))
    elif question == "optimize" and answer.feasible:
        common.write_table(answer.inputs, folder / str(name))
    elif question in ("calibrate", "history_match"):
        answer.save(folder / str(name))
    study.emulator.save(folder / "emulator.nc")
    _keep(study, folder)


def study(
    file: Annotated[Path, Argument(metavar="STUDY.toml", help="The solver, its inputs and your questions.")],
    workers: Annotated[int, Option(min=1, help="How many runs to make at once on this machine.")] = 1,
    scheduler: common.Scheduler = None,
    cores: common.Cores = None,
) -> None:
    """Run a solver where your questions need it, and write a report. Call again to resume."""
    from bayesfgp.data.space import as_space
    from bayesfgp.output.cli.experiments import check_keys, read_toml
    from bayesfgp.studies import Study
    from bayesfgp.study.running import Command

    content = check_keys(read_toml(file), [*_SETTINGS, *_QUESTIONS], str(file))
    if lacking := [key for key in ("solver", "inputs") if key not in content]:
        raise InputError(f"{file} needs the table {listing(lacking)}.")
    solver = check_keys(content["solver"], [*signature(Command).parameters], f"In {file}, [solver]")
    if lacking := [key for key in ("arguments", "outputs") if key not in solver]:
        raise InputError(f"In {file}, [solver] needs {listing(lacking)}.")
    if not isinstance(options := content.get("fit", {}), dict):
        raise InputError(f"In {file}, [fit] must be a table of the options of `bf.fit`.")
    pool = ThreadPoolExecutor(workers) if workers > 1 and scheduler is None else nullcontext()
    with chdir(file.resolve().parent), pool as threads, common.cluster(scheduler) as cluster:
        questions = [
            (question, _checked(question, table, file))
            for question, tables in content.items()
            if question in _QUESTIONS
            for table in (tables if isinstance(tables, list) else [tables])
        ]
        if not questions:
            raise InputError(f"{file} asks nothing. Add a table for one of {listing(_QUESTIONS)}.")
        space, folder = as_space(content["inputs"]), Path(str(content.get("folder", file.stem))).resolve()
        settings = {
            "batch": content.get("batch", workers if workers > 1 else None),
            "seed": content.get("seed"),
        }
        if twice := {*settings, "folder", "executor"} & {*options}:
            raise InputError(f"In {file}, {listing(twice)} does not belong in [fit].")
        own = Study(
            Command(**solver), space, folder=folder, executor=cluster or threads, **settings, **options
        )
        for question, table in questions:
            _ask(own, question, _as_objects(question, table, space), folder)
        own.report(
            folder / "report.html",
            **{key: content[key] for key in ("title", "focus", "text") if key in content},
        )
    common.print_text(f"{own}\nWrote {folder / 'report.html'}")
