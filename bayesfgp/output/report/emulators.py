"""The page of an emulator, and what the page of a calibration or a match says of the emulators under it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from bayesfgp.data.files.units import Units
from bayesfgp.emulator import Emulator
from bayesfgp.inference.samplers.diagnostics import Diagnostics
from bayesfgp.output.report import record, results, verdict
from bayesfgp.output.report.blocks import Section
from bayesfgp.output.report.evidence import Evidence
from bayesfgp.output.report.explorer import explorer
from bayesfgp.output.report.request import Request
from bayesfgp.output.report.verdict import Verdict


@dataclass(frozen=True)
class Body:
    """A page. The sections that `lead` are on its subject, and the `rest` on the emulators."""

    heading: str
    outline: str
    verdict: Verdict
    lead: Sequence[Section]
    rest: Sequence[Section]
    units: Units

    @property
    def sections(self) -> list[Section]:
        return [*self.lead, *self.rest]


def _shown(evidence: Evidence, is_whole: bool) -> list[Section]:
    sections = [record.data(evidence), *([results.accuracy(evidence)] if evidence.names else [])]
    if evidence.names and is_whole:
        sections += [results.predictions(evidence), explorer(evidence)]
        if len(evidence.emulator.space.plain) > 1:
            sections.append(results.sensitivity(evidence))
            sections += [effects] if (effects := results.effects(evidence)).pictures else []
    return sections


def sections(
    evidence: Mapping[str, Evidence],
    seeds: dict[str, int],
    samplers: dict[str, Diagnostics],
    *,
    is_whole: bool,
) -> list[Section]:
    """Those on some emulators, by whose they are. Unless it `is_whole`, each gets only its data, accuracy and model.

    `seeds` and `samplers` are those of what rests on them.
    """
    first, last, own = list[Section](), list[Section](), {}
    for name, one in evidence.items():
        whose, emulator = f" of {name}" * (len(evidence) > 1), one.emulator
        own[f"emulator{whose}"] = emulator.diagnostics
        found = [*_shown(one, is_whole), record.model(emulator, {"seed of the fit": emulator.seed} | seeds)]
        *shown, model = (
            replace(part, title=part.title + f" (emulator{whose})" * bool(whose)) for part in found
        )
        first, last = [*first, *shown], [*last, model]
    return [*first, record.diagnostics(own | samplers), *last]


def names(emulator: Emulator) -> list[str]:
    return [*emulator.space.plain.names, *emulator._layout.output_names]


def body(emulator: Emulator, request: Request) -> Body:
    evidence, outputs = Evidence(emulator, request.draws, request.focus), emulator._layout.output_names
    heading = f"Emulator of {outputs[0] if len(outputs) == 1 else f'{len(outputs)} outputs'}"
    rest = sections({"": evidence}, {}, {}, is_whole=True)
    return Body(heading, record.outline(emulator), verdict.judge(evidence), [], rest, emulator.units)
