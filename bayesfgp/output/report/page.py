"""Put the sections together, and write the page."""

import base64
import hashlib
import inspect
import re
from dataclasses import replace
from functools import cache
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup, escape

from bayesfgp.api import fit
from bayesfgp.calibrated import Calibration
from bayesfgp.data.files import atomic_path, check_writable
from bayesfgp.data.files.writing import check_name
from bayesfgp.emulator import Emulator
from bayesfgp.matched import HistoryMatch
from bayesfgp.output.report import calibration, emulators, history, record, risk, study, tables
from bayesfgp.output.report.emulators import Body
from bayesfgp.output.report.evidence import LEVEL
from bayesfgp.output.report.request import Request
from bayesfgp.support.types import PathLike

Source = Emulator | Calibration | HistoryMatch
# Only these count as code between backticks, so that a user's name that has some stays as it is.
_OPTIONS = [
    name
    for one in (fit, Emulator.calibrate, Emulator.history_match)
    for name in inspect.signature(one).parameters
]
_WORDS = "|".join([*_OPTIONS, "modes", "separate", "discrepancy_sd", "loo", "points", "suggest", "values"])
_CODE = re.compile(rf"`((?:bf|em|cal|match|p)\.[\w.]+(?:\([^`]*\))?|(?:{_WORDS})(?:=[^`]*)?)`")


def _prose(text: str) -> Markup:
    """Escaped text, with the package's own `code` set as code."""
    return Markup(_CODE.sub(r"<code>\1</code>", str(escape(text))))


@cache
def _template(name: str) -> Template:
    loader = PackageLoader("bayesfgp.output.report")
    templates = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    templates.filters |= {"prose": _prose, "as_link": tables.as_link}
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return templates.get_template(name)


def _asset(name: str) -> Markup:
    return Markup((files("bayesfgp.output.report") / "templates" / name).read_text(encoding="utf-8"))


def _kind(source: Source) -> Any:
    """The module that has the `names` of what may be in focus, and the `body` of the page."""
    if isinstance(source, Calibration):
        return calibration
    return history if isinstance(source, HistoryMatch) else emulators


def compose(source: Source, request: Request) -> Body:
    """The source's own page, with any risks and the study's rounds after the sections that lead it."""
    body = _kind(source).body(source, request)
    verdict, more = (
        risk.judge(body.verdict, request.risks),
        [risk.section(one, body.units) for one in request.risks],
    )
    if request.study is not None:
        verdict, more = study.judge(verdict, request.study), [*study.sections(request.study, source), *more]
    return replace(body, verdict=verdict, lead=[*body.lead, *more])


def render(body: Body, request: Request) -> str:
    script = _asset("explorer.js")
    return _template("page.html").render(
        title=body.heading if request.title is None else request.title,
        outline=body.outline,
        text=request.text,
        verdict=body.verdict,
        sections=body.sections,
        file_names=tables.file_names(body.sections),
        style=_asset("page.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def write(source: Source, path: PathLike, **options: Any) -> None:
    """Write the report. Paths and options that will not do are refused before the work, and no half page is left."""
    check_writable(path)
    check_name(path, "report")
    request = Request.of(_kind(source).names(source), **options)
    body = compose(source, request)
    page = render(body, request)
    with atomic_path(path) as temporary:
        temporary.write_bytes(page.encode("utf-8", "replace"))
    if request.tables is not None:
        tables.save(body.sections, request.tables)


def display(source: Emulator | Calibration) -> str:
    """What Jupyter shows. It computes nothing slow."""
    if isinstance(source, Calibration):
        heading = f"Calibration of {calibration.outline(source)}"
        table = record.estimates("", source._quantiles(LEVEL), source._result.units)
    else:
        heading, table = f"Emulator of {record.outline(source)}", record.models(source)
    lines = [f"Note: {note}" for note in source.notes]
    if source.diagnostics.draws or source.diagnostics.problems:
        lines.insert(0, str(source.diagnostics))
    return _template("display.html").render(heading=heading, table=table, lines=lines)
