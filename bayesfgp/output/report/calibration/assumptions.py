"""What a calibration took for granted, as it was given."""

from collections.abc import Iterator

import numpy as np

from bayesfgp.calibrated import Calibration
from bayesfgp.data.files.units import heading
from bayesfgp.output.plots.measured import prior_draws
from bayesfgp.output.report.blocks import Section, Table, table
from bayesfgp.output.report.evidence import LEVEL
from bayesfgp.output.report.field import given_noise, held
from bayesfgp.output.report.words import amount, number, span
from bayesfgp.questions.calibration.field.likelihoods import LIKELIHOODS, is_log
from bayesfgp.questions.calibration.likelihood.part import Part
from bayesfgp.questions.calibration.native.families import DOF
from bayesfgp.support.names import count, joined

_LIKELIHOODS = {
    "normal": "normal",
    "student_t": f"Student's t with {DOF:g} degrees of freedom",
    "poisson": "Poisson",
    "negative_binomial": "negative binomial",
    "lognormal": "log-normal, about the simulator as its median",
}


def _priors(result: Calibration) -> Table:
    inner = result._result
    rows = [(heading(one.name, inner.units) or "a constraint", one.words) for one in inner.assumed]
    if not rows:
        ends = [(1 - LEVEL) / 2, (1 + LEVEL) / 2]
        rows = [
            (
                name,
                f"not recorded in this older file; about {LEVEL:.0%} of it lies from {span(*np.quantile(own, ends))}",
            )
            for name, own in prior_draws(result).items()
            if name in inner.numbers
        ]
    return table("Before the measurements: the priors", ("quantity", "prior"), rows, folds=False)


def _noise(part: Part, output: int) -> str:
    likelihood = LIKELIHOODS[part.problem.kind[output]]
    if likelihood == "poisson":
        return "that of counting"
    text = given_noise(part.field, part.problem.layout, output) or "estimated"
    return text + {
        "lognormal": ", in the logarithm",
        "negative_binomial": ", as a share beyond counting",
    }.get(likelihood, "")


def _models(part: Part) -> Iterator[tuple[str, ...]]:
    layout, field = part.problem.layout, part.field
    for output in part.problem.measured:
        own, kind = field.output == output, part.problem.kind[[output]]
        censored = np.count_nonzero(field.side[own])
        discrepancy = (
            f"estimated{', as a factor' * bool(is_log(kind)[0])}" if part.with_discrepancy else "none"
        )
        yield (
            layout.heading(layout.output_names[output]),
            f"{own.sum():,}" + f", {censored:,} of them only limits" * bool(censored),
            _LIKELIHOODS[LIKELIHOODS[kind[0]]],
            _noise(part, output),
            discrepancy,
        )


def _shared_errors(part: Part) -> Iterator[tuple[str, ...]]:
    layout, field = part.problem.layout, part.field
    for offsets, factors in field.systematic.transpose(2, 0, 1):
        if (own := (offsets + factors) != 0).any():
            names = [layout.output_names[k] for k in np.unique(field.output[own])]
            size, units = float(np.max(offsets + factors)), {layout.units.get(name, "") for name in names}
            if factors.any() or is_log(field.kind[own]).any():
                sd = f"{100 * size:.6g}% of the value"
            else:
                sd = amount(number(size, 6), units.pop() if len(units) == 1 else "")
            rows = f"data rows {joined(np.unique(field.row[own]) + 1, 8)}"
            yield sd, f"{count(int(own.sum()), 'measurement')} of {joined(names)}: {rows}"


def section(result: Calibration) -> Section:
    inner, tables = result._result, [_priors(result)]
    for title, header, rows in (
        (
            "The model of the measurements",
            ("output", "measurements", "likelihood", "noise (sd)", "discrepancy"),
            _models,
        ),
        ("Errors that measurements share", ("sd", "shared by"), _shared_errors),
        ("Controls that were held", ("control", "value"), lambda part: held(part.field)),
    ):
        whose = ("experiment",) * bool(inner.parts[0].name)
        if found := [(*(part.name for _ in whose), *row) for part in inner.parts for row in rows(part)]:
            tables.append(table(title, (*whose, *header), found, folds=False))
    text = ["The results hold only as far as these do. A measurement is reality plus noise."]
    if result.has_discrepancy:
        text[0] += (
            " Reality is the simulator plus a smooth correction, the discrepancy: a Gaussian process with a Matérn 5/2 "
            "correlation over the controls and along any curve. Either can make up for the other, so reality is often "
            "known better than the parameters are. Its lengths are shares of a range."
        )
    else:
        text[0] += (
            " There is no discrepancy: at the right values, the simulator is taken to be reality itself."
        )
    text.append(
        "The emulator was allowed to learn from the measurements too (joint inference)."
        if inner.joint
        else "The emulator learnt from the runs alone (modular inference), and its error is counted."
    )
    if inner.separate or inner.pooled:
        text[1] += f" Each experiment has its own {joined([*inner.separate, *inner.pooled], 12)}."
    return Section("Assumptions", text, tables=tables)
