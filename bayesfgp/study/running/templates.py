"""The files that a run starts with.

``{{ name }}`` is filled in by plain replacement, in one pass. Nothing in a template or a value is ever evaluated.
"""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path, PurePath

import numpy as np

from bayesfgp.data.files.cells import number_text
from bayesfgp.data.space.curves import column_groups
from bayesfgp.study.running.supervisor import ENDED, JOB, LOCK, STDERR, STDOUT
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import find_name, listing
from bayesfgp.support.types import PathLike

Files = PathLike | Sequence[PathLike] | Mapping[str, PathLike]
# The innermost pair of braces, so that SPICE's {{{ r }} * 2} works. A list such as C's {{1, 2}} is left alone.
_FIELD = re.compile(r"\{\{(?!\{)(?![-+.,\deE\s]*\d[-+.,\deE\s]*\}\})([^{}\n]+)\}\}")


def check_names(text: str, names: Iterable[str], where: str) -> None:
    """Refuse a field that is none of the columns `names`, nor a curve that they make up."""
    known = list(names)
    known += column_groups(known, "[]")
    for field in _FIELD.finditer(text):
        if find_name(field[1].strip(), known) is None:
            raise InputError(
                f"{where} has {field[0]}, but no input is named {field[1].strip()!r}. "
                f"Choose from {listing(known, most=30)}."
            )


def texts_of(inputs: Mapping[str, object]) -> dict[str, str]:
    """What stands for each name. A curve ``f`` gives all its numbers with spaces between, and ``f[0]`` gives one."""
    texts: dict[str, str] = {}
    for name, value in inputs.items():
        if isinstance(value, np.ndarray | list) and np.ndim(value):
            parts = [_text(part) for part in np.ravel(value)]
            texts |= {f"{name}[{k}]": part for k, part in enumerate(parts)} | {str(name): " ".join(parts)}
        else:
            texts[str(name)] = _text(value)
    return texts


def _text(value: object) -> str:
    # Whole numbers lose their ".0", which a solver that reads an integer would refuse.
    return number_text(value) if isinstance(value, float | np.floating) else str(value)


def fill(text: str, texts: Mapping[str, str]) -> str:
    """The text with its fields replaced. Their names must have been checked."""
    return _FIELD.sub(lambda field: texts[str(find_name(field[1].strip(), texts))], text)


def inside(path: object, role: str) -> str:
    """A path within a run's folder."""
    given = PurePath(path) if isinstance(path, str | os.PathLike) else None
    if given is None or given.anchor or ".." in given.parts or (role != "files" and not given.parts):
        raise InputError(
            f"`{role}` needs a path within the run's folder, such as 'gain.txt', not {path!r:.60}."
        )
    if role != "outputs" and str(given) in (JOB, ENDED, LOCK, STDOUT, STDERR):
        raise InputError(f"Each run writes its own {given}. Give the file in `{role}` another name.")
    return given.as_posix()


def placed(given: Files, role: str) -> dict[str, Path]:
    """From the path in a run's folder to the source, which stays the same if the working folder changes."""
    items = [given] if isinstance(given, str | os.PathLike) else given
    sources = (
        list(items.values() if isinstance(items, Mapping) else items) if isinstance(items, Iterable) else None
    )
    if sources is None or not all(isinstance(source, str | os.PathLike) for source in sources):
        raise InputError(f"`{role}` is a list of paths, not {given!r:.60}.")
    paths = [Path(os.path.abspath(os.path.expanduser(source))) for source in sources]
    names = [
        inside(name, role) for name in (items if isinstance(items, Mapping) else [p.name for p in paths])
    ]
    for name, path in zip(names, paths, strict=True):
        if not path.exists():
            raise InputError(
                f"There is no {path}, which `{role}` names. Check the path, and the folder you work in."
            )
        if names.count(name) > 1:
            raise InputError(
                f"Two of `{role}` are named {name!r}. Give a dict from each one's new path to the file."
            )
    return dict(zip(names, paths, strict=True))


def read_template(path: Path) -> str:
    """Text that gives back every byte, whatever the encoding and the ends of the lines."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"Cannot read the template {path}: {error.strerror}. A folder belongs in `files`."
        ) from None
    if b"\0" in content:
        raise InputError(
            f"The template {path} is not plain text. Save it as UTF-8, or to copy it, put it in `files`."
        )
    return content.decode("utf-8", "surrogateescape")
