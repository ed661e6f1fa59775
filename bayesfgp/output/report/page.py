"""Put the sections together, and write the page."""

import base64
import hashlib
import inspect
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from importlib.resources import files
from typing import TYPE_CHECKING

from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup, escape

from bayesfgp.api import fit
from bayesfgp.calibrated import Calibration
from bayesfgp.data.files import atomic_path, check_writable
from bayesfgp.emulator import Emulator
from bayesfgp.matched import HistoryMatch
from bayesfgp.output.report import calibration, history, record, results, risk, study, verdict
from bayesfgp.output.report.blocks import Section
from bayesfgp.output.report.evidence import LEVEL, Evidence, unwarned
from bayesfgp.output.report.explorer import explorer
from bayesfgp.questions.arguments import as_list
from bayesfgp.questions.risk.result import Probability
from bayesfgp.support.checks import check_count
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import joined
from bayesfgp.support.types import PathLike

if TYPE_CHECKING:
    from bayesfgp.studies import Study

Source = Emulator | Calibration | HistoryMatch
# Only these count as code between backticks, so that a user's name that has some stays as it is.
_WORDS = "|".join(
    [
        *inspect.signature(fit).parameters,
        "modes",
        "controls",
        "parameters",
        "separate",
        "systematic",
        "discrepancy_sd",
        "loo",
        "points",
        "suggest",
        "values",
        "after",
        "discrepancy",
        "threshold",
    ]
)
_CODE = re.compile(rf"`((?:bf|em|cal|match|p)\.[\w.]+(?:\([^`]*\))?|{_WORDS}|method=[^`]*|discrepancy=True)`")


def _prose(text: str) -> Markup:
    """Escaped text, with the package's own `code` set as code."""
    return Markup(_CODE.sub(r"<code>\1</code>", str(escape(text))))


@cache
def _template(name: str) -> Template:
    loader = PackageLoader("bayesfgp.output.report")
    templates = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    templates.filters["prose"] = _prose
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return templates.get_template(name)


def _asset(name: str) -> Markup:
    return Markup((files("bayesfgp.output.report") / "templates" / name).read_text(encoding="utf-8"))


def _readable(source: Calibration) -> Calibration:
    """The same, where outputs and indices that the runs left unnamed have the names that the measurements gave them."""
    result, fits = source._result, dict[Emulator, Emulator]()
    for part, emulator in zip(result.parts, source._emulators, strict=True):
        fits.setdefault(emulator, Emulator(part.named.fit, emulator._trace) if part.field.names else emulator)
    emulators = [fits[one] for one in source._emulators]
    parts = tuple(
        replace(part.named, fit=one._fit) if part.field.names else part
        for part, one in zip(result.parts, emulators, strict=True)
    )
    return (
        Calibration(replace(result, parts=parts), emulators)
        if any(part.field.names for part in result.parts)
        else source
    )


def _sections(evidence: Evidence, is_whole: bool) -> list[Section]:
    """Those on an emulator. One among several, or one that serves a history match, gets only its data and accuracy."""
    sections = [record.data(evidence), *([results.accuracy(evidence)] if evidence.names else [])]
    if evidence.names and is_whole:
        sections += [results.predictions(evidence), explorer(evidence)]
        if len(evidence.emulator.space.plain) > 1:
            sections.append(results.sensitivity(evidence))
            sections += [effects] if (effects := results.effects(evidence)).pictures else []
    return sections


def render(
    source: Source,
    title: str | None,
    draws: int | None,
    risks: Sequence[Probability] = (),
    of: "Study | None" = None,
) -> str:
    """The page. It may be that `of` a study, whose chief answer is the `source`."""
    source = _readable(source) if isinstance(source, Calibration) else source
    if isinstance(source, Calibration):
        named, seeds = source.emulators, {"seed of the calibration": source.seed}
    elif isinstance(source, HistoryMatch):
        named, seeds = {"": source.emulator}, {"seed of the match": source._match.seed}
    else:
        named, seeds = {"": source}, {}
    emulators = {joined(name for name in named if named[name] is one): one for one in named.values()}
    verdicts, sections, models, samplers, is_only = (
        {},
        list[Section](),
        list[Section](),
        {},
        len(emulators) == 1,
    )
    for name, emulator in emulators.items():
        evidence, whose = Evidence(emulator, draws), "" if is_only else f" of {name}"
        verdicts[name], samplers[f"emulator{whose}"] = verdict.judge(evidence), emulator.diagnostics
        own = [
            *_sections(evidence, is_only and not isinstance(source, HistoryMatch)),
            record.model(emulator, {"seed of the fit": emulator.seed} | seeds),
        ]
        *first, last = (
            replace(one, title=f"{one.title}{' (emulator' + whose + ')' if whose else ''}") for one in own
        )
        sections, models = [*sections, *first], [*models, last]
    if isinstance(source, Calibration):
        with unwarned():  # the verdict and the notes say the same
            judged, sections = calibration.judge(source, verdicts), [*calibration.sections(source), *sections]
        samplers["calibration"] = source.diagnostics
        heading, outline = "Calibration against measurements", calibration.outline(source)
    elif isinstance(source, HistoryMatch):
        judged, sections = history.judge(source, verdicts[""]), [history.section(source), *sections]
        heading, outline = "History match against measurements", history.outline(source)
    else:
        names, judged, outline = source._layout.output_names, verdicts[""], record.outline(source)
        heading = f"Emulator of {names[0] if len(names) == 1 else f'{len(names)} outputs'}"
    judged, sections = risk.judge(judged, risks), [*map(risk.section, risks), *sections]
    if of is not None:
        judged, sections = study.judge(judged, of), [*study.sections(of, source), *sections]
    script = _asset("explorer.js")
    return _template("page.html").render(
        title=heading if title is None else str(title),
        outline=outline,
        verdict=judged,
        sections=[*sections, record.diagnostics(samplers), *models],
        style=_asset("page.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def write(
    source: Source,
    path: PathLike,
    title: str | None,
    draws: int | None,
    risks: object,
    of: "Study | None" = None,
) -> None:
    """Write the report. A path that will not do is refused before the work, and no half page is ever left."""
    check_writable(path)
    if not all(isinstance(one, Probability) for one in as_list(risks)):
        raise InputError(f"`risks` takes results of `em.probability`, not {risks!r:.60}. Call that first.")
    page = render(source, title, None if draws is None else check_count(draws, "draws"), as_list(risks), of)
    with atomic_path(path) as temporary:
        temporary.write_bytes(page.encode("utf-8", "replace"))


def display(source: Emulator | Calibration) -> str:
    """What Jupyter shows. It computes nothing slow."""
    if isinstance(source, Calibration):
        heading = f"Calibration of {calibration.outline(source)}"
        table = record.estimates("", source._quantiles(LEVEL))
    else:
        heading, table = f"Emulator of {record.outline(source)}", record.models(source)
    lines = [f"Note: {note}" for note in source.notes]
    if source.diagnostics.draws or source.diagnostics.problems:
        lines.insert(0, str(source.diagnostics))
    return _template("display.html").render(heading=heading, table=table, lines=lines)
