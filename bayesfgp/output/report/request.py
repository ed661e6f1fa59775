"""What users may ask of a report."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayesfgp.calibrated import Calibration
from bayesfgp.questions.arguments import as_list
from bayesfgp.questions.risk.result import Probability
from bayesfgp.support.checks import check_count
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import listing, match_name

if TYPE_CHECKING:
    from bayesfgp.studies import Study

_TEXTS = ("author", "purpose", "remarks")


@dataclass(frozen=True)
class Request:
    """The options of `report`, checked. The page may be that of a `study`, whose chief answer it is about."""

    title: str | None = None
    draws: int | None = None
    risks: Sequence[Probability] = ()
    focus: Sequence[str] = ()
    text: Mapping[str, list[str]] = field(default_factory=dict)
    rivals: Mapping[str, Calibration] = field(default_factory=dict)
    tables: Path | None = None
    study: "Study | None" = None

    @classmethod
    def of(
        cls,
        names: Iterable[str],
        *,
        title: object,
        draws: object,
        focus: object,
        text: object,
        tables: object,
        risks: object = (),
        rivals: object = None,
        study: "Study | None" = None,
    ) -> "Request":
        """`names` are those that `focus` may have."""
        if not all(isinstance(one, Probability) for one in as_list(risks)):
            raise InputError(
                f"`risks` takes results of `em.probability`, not {risks!r:.60}. Call that first."
            )
        known = list(dict.fromkeys(names))
        chosen = (match_name(name, known, what="parameter, input or output") for name in as_list(focus))
        return cls(
            None if title is None else str(title),
            None if draws is None else check_count(draws, "draws"),
            as_list(risks),
            list(dict.fromkeys(chosen)),
            _texts(text),
            _rivals(rivals),
            _folder(tables),
            study,
        )


def _texts(text: Any) -> dict[str, list[str]]:
    """Each as its paragraphs."""
    if not isinstance(text, Mapping | None):
        raise InputError(f"`text` must be a dict such as {{'purpose': '...'}}, but is {text!r:.60}.")
    if unknown := [key for key in text or () if key not in _TEXTS]:
        raise InputError(f"`text` has no place for {listing(unknown)}. It takes {listing(_TEXTS)}.")
    given = {key: as_list(text[key]) for key in _TEXTS if text and text.get(key)}
    if odd := [key for key, own in given.items() if not all(isinstance(one, str) for one in own)]:
        raise InputError(f"In `text`, {listing(odd)} must be text, or a list of paragraphs.")
    return given


def _rivals(rivals: Any) -> dict[str, Calibration]:
    if not isinstance(rivals, Mapping | None) or not all(
        isinstance(one, Calibration) for one in (rivals or {}).values()
    ):
        raise InputError(f"`rivals` must be a dict from names to other calibrations, but is {rivals!r:.60}.")
    return {str(name): one for name, one in (rivals or {}).items()}


def _folder(tables: object) -> Path | None:
    if tables is None:
        return None
    folder = Path(tables).expanduser() if isinstance(tables, str | os.PathLike) else None
    if folder is None or (folder.exists() and not folder.is_dir()):
        raise InputError(f"`tables` names a folder for the CSV files, but is {tables!r:.200}.")
    if not folder.parent.is_dir():
        raise InputError(
            f"Cannot make the folder {folder}: there is no folder {folder.parent}. Create it first."
        )
    return folder


def led_by(names: Iterable[str], focus: Sequence[str]) -> list[str]:
    """The names, with those in `focus` first."""
    return list(dict.fromkeys([*in_focus(own := list(names), focus), *own]))


def in_focus(names: Sequence[str], focus: Sequence[str]) -> list[str]:
    """Those of the names that `focus` has. A parameter's name stands for each experiment's own, as in "speed[a]"."""
    found = (name for one in focus for name in names if name == one or name.startswith(f"{one}["))
    return list(dict.fromkeys(found))
