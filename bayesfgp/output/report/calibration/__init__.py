"""The page of a calibration."""

from dataclasses import replace

from bayesfgp.calibrated import Calibration
from bayesfgp.emulator import Emulator
from bayesfgp.output.report import emulators
from bayesfgp.output.report.calibration import assumptions, budget, measurements, parameters, rivals, under
from bayesfgp.output.report.emulators import Body
from bayesfgp.output.report.evidence import Evidence, unwarned
from bayesfgp.output.report.request import Request
from bayesfgp.output.report.verdict import Verdict, convergence
from bayesfgp.support.names import count, joined

_OPENINGS = {"poor": "Do not rely on this calibration", "fair": "Use this calibration with care"}


def outline(result: Calibration) -> str:
    parts = result._result.parts
    where = (
        f"in {count(len(parts), 'experiment')}"
        if parts[1:]
        else f"at {count(len(parts[0].field.x), 'setting')}"
    )
    measured = count(sum(len(part.field.y) for part in parts), "measurement")
    return f"{joined(result.parameters)}, learnt from {measured} {where}."


def _readable(source: Calibration) -> Calibration:
    """The same, where outputs and indices that the runs left unnamed have the names that the measurements gave them."""
    result, fits = source._result, dict[Emulator, Emulator]()
    if not any(part.field.names for part in result.parts):
        return source
    for part, emulator in zip(result.parts, source._emulators, strict=True):
        fits.setdefault(emulator, Emulator(part.named.fit, emulator._trace) if part.field.names else emulator)
    own = [fits[one] for one in source._emulators]
    parts = tuple(
        replace(part.named, fit=one._fit) if part.field.names else part
        for part, one in zip(result.parts, own, strict=True)
    )
    return Calibration(replace(result, parts=parts), own)


def names(source: Calibration) -> list[str]:
    return [
        *source.parameters,
        *(name for one in _readable(source)._emulators for name in emulators.names(one)),
    ]


def judge(result: Calibration, evidence: dict[str, Evidence], request: Request) -> Verdict:
    """A calibration is graded by the worst of its findings."""
    shown = parameters.leading(result, request.focus)
    findings = [
        parameters.finding(result, request.focus),
        measurements.finding(result),
        *rivals.findings(result, request.rivals),
        convergence(result.diagnostics, "nuts", "Did the calibration converge?"),
        *under.findings(result, evidence),
    ]
    for grade, opening in _OPENINGS.items():
        if found := [one.fault for one in findings if one.grade == grade and one.fault]:
            return Verdict(grade, f"{opening}: {joined(found)}.", findings)
    return Verdict("good", f"The calibration is sound, and narrows {joined(shown)}.", findings)


def body(source: Calibration, request: Request) -> Body:
    result = _readable(source)
    rivals.ranked(result, request.rivals)  # those of other measurements are refused before the work
    named, focus = result.emulators, request.focus
    evidence = {
        joined(name for name in named if named[name] is one): Evidence(one, request.draws, focus)
        for one in dict.fromkeys(named.values())
    }
    with unwarned():  # the verdict and the notes say the same
        verdict = judge(result, evidence, request)
        lead = [
            parameters.section(result, focus),
            assumptions.section(result),
            *measurements.sections(result, focus),
            budget.section(result, focus),
            *rivals.sections(result, request.rivals),
            under.section(result, evidence),
        ]
    seeds, samplers = {"seed of the calibration": result.seed}, {"calibration": result.diagnostics}
    rest = emulators.sections(evidence, seeds, samplers, is_whole=len(evidence) == 1)
    units = {name: own for one in named.values() for name, own in one.units.items()}
    return Body("Calibration against measurements", outline(result), verdict, lead, rest, units)
