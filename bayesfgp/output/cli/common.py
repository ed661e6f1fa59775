"""What the commands share: their common options, and how they read models and write tables."""

import io
import json
import re
import sys
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option
from typer.models import OptionInfo

from bayesfgp.support.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from bayesfgp.emulator import Emulator

Model = Annotated[Path, Argument(metavar="MODEL", help="A model written by `fit`.")]
Seed = Annotated[int | None, Option(help="One seed gives one result.")]
Level = Annotated[float, Option(help="The probability of the bands and intervals.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Work on the Dask cluster at this address.")]


def output_option(kind: str, text: str) -> OptionInfo:
    """The option -o, for a `kind` of file."""
    return Option("--output", "-o", metavar=kind, help=text)


FORMATS = "CSV, or by its ending .tsv, .xlsx, .parquet or .json"
Csv = Annotated[Path | None, output_option("TABLE", f"Write the table to this file: {FORMATS}.")]
Controls = Annotated[
    list[str] | None,
    Option("--control", metavar="NAME=VALUE", help="A control that is not in FIELD. May be repeated."),
]


def _limit_cores(context: typer.Context, count: int | None) -> None:
    if count is not None:
        from bayesfgp.support.parallel import limited_to

        context.with_resource(limited_to(count))


# It takes effect as it is read, so a command has only to list it.
Cores = Annotated[int | None, Option(callback=_limit_cores, min=1, help="Use at most so many cores.")]


def open_emulator(path: Path) -> "Emulator":
    """The emulator in a file."""
    from bayesfgp.api import load
    from bayesfgp.emulator import Emulator
    from bayesfgp.matched import HistoryMatch

    model = load(path)
    if not isinstance(model, Emulator):
        kind = "history match" if isinstance(model, HistoryMatch) else "calibration"
        raise InputError(f"{path} holds a {kind}. This command needs an emulator, written by `fit`.")
    return model


def check_output(path: Path | None, *sources: Path | None, kind: str | None = "table") -> None:
    """Before any long work: that the output can be written, would not replace an input, and is named as its `kind`."""
    from bayesfgp.data.files.writing import check_name, check_writable

    if path is None:
        return
    check_writable(path)
    if path.is_file() and any(one and one.is_file() and path.samefile(one) for one in sources):
        raise InputError(
            f"The output {path} is also an input of this command: writing it would replace a file that "
            "was given to read. Choose another name."
        )
    if kind is not None:
        check_name(path, kind)


def split_names(values: list[str] | None) -> list[str]:
    """The names from an option that may be repeated, or may list several between commas."""
    return [name.strip() for value in values or [] for name in value.split(",") if name.strip()]


def split_assignments(texts: list[str] | None, option: str, form: str) -> list[tuple[str, str]]:
    """The names and values in NAME=VALUE, which a message describes as `form`. A name may itself hold "="."""
    pairs = []
    for text in texts or []:
        name, _, value = (piece.strip() for piece in text.rpartition("="))
        if not name or not value:
            raise InputError(f"{option} takes {form}, not {text!r}.")
        pairs.append((name, value))
    return pairs


def by_name(texts: list[str] | None, option: str, form: str) -> str | dict[str, str] | None:
    """An option that is given once for everything, or as NAME=VALUE for each of some names."""
    if texts and len(texts) == 1 and "=" not in texts[0]:
        return texts[0]
    return dict(split_assignments(texts, option, form)) or None


def given(**options: object) -> dict[str, Any]:
    """Those that are not empty."""
    return {name: value for name, value in options.items() if value not in (None, [], {})}


def number_or_name(text: str) -> float | str:
    from bayesfgp.data.files.cells import parse_number

    number = parse_number(text)
    return text if number is None else number


def read_index(text: str | None) -> Path | list[float] | None:
    """--index, which is a file or some numbers."""
    if text is not None and re.search(r"\.[A-Za-z]\w*$", text) and not re.search(r"\d\.[eE]\d+$", text):
        return Path(text)
    return None if text is None else split_numbers(text, "--index")


def split_numbers(text: str, option: str) -> list[float]:
    """The numbers in "1,2,3", or in "start:stop:count". Dates are counted as those of curves are."""
    import numpy as np

    from bayesfgp.data.runs.layout import as_index

    try:
        if re.match(r"\d{4}-\d\d-", text):
            return as_index(text.split(",")).tolist()
        if text.count(":") == 2:
            start, stop, count = text.split(":")
            return np.linspace(float(start), float(stop), int(count)).tolist()
        return [float(piece) for piece in text.split(",")]
    except ValueError:
        raise InputError(
            f"{option} takes numbers between commas, or START:STOP:COUNT, not {text!r}."
        ) from None


def distribution(text: str, option: str) -> object | None:
    """That of SciPy's which a call such as norm(0, 1) stands for. None if the text is no call."""
    from scipy import stats

    if not (call := re.fullmatch(r"(\w+)\((.+)\)", text)):
        return None
    family, numbers = getattr(stats, call[1], None), split_numbers(call[2], option)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise InputError(f"scipy.stats has no distribution {call[1]!r}. Try norm, lognorm, beta or triang.")
    try:
        return family(*numbers)
    except TypeError:
        shapes = f"{family.shapes}, and then " if family.shapes else ""
        raise InputError(
            f"{text!r} has the wrong number of parameters. Give {shapes}loc and scale."
        ) from None


def print_text(text: str) -> None:
    """Print for a person. Users' names are never read as markup, or as a terminal's control codes."""
    typer.echo("".join(c if c.isprintable() or c == "\n" else "?" for c in text))


def print_table(frame: "pd.DataFrame") -> None:
    print_text(frame.to_string(float_format="{:.4g}".format))


def write_table(frame: "pd.DataFrame", path: Path | None) -> None:
    """Write it to the file, or as CSV to standard output: in UTF-8, if that output's own encoding would change it."""
    from bayesfgp.data.files import writing

    if path is not None:
        writing.write_table(frame, path)
        return
    writing.write_csv(frame, text := io.StringIO())
    try:
        text.getvalue().encode(sys.stdout.encoding or "utf-8")
    except UnicodeEncodeError:
        sys.stdout.flush()
        sys.stdout.buffer.write(text.getvalue().encode("utf-8-sig"))
    else:
        sys.stdout.write(text.getvalue())


def write_json(content: Mapping[str, object], path: Path) -> None:
    from bayesfgp.data.files import atomic_path

    with atomic_path(path) as temporary:
        temporary.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")


@contextmanager
def cluster(address: str | None) -> Iterator[Executor | None]:
    """An executor on the Dask scheduler at an address, or None."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it with: pip install 'dask[distributed]'") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address} ({error}). Check the address.") from None
    with client:
        yield client.get_executor(pure=False)
