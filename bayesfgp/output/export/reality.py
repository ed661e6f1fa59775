"""A calibration's prediction of reality, for export. It follows `Predictive`, draw by draw."""

import numpy as np

from bayesfgp.output.export.kernels import kernel
from bayesfgp.output.export.outputs import scales_part
from bayesfgp.output.export.predictor import Part
from bayesfgp.output.export.processes import process
from bayesfgp.output.export.subject import Subject, cautions
from bayesfgp.output.export.trees import stacked_by_form
from bayesfgp.posterior.mixture import Mixture
from bayesfgp.posterior.sources import Source, sources_of, viewed
from bayesfgp.questions.calibration.field.cells import Columns
from bayesfgp.questions.calibration.results.predictive import LOWEST, Predictive
from bayesfgp.questions.calibration.results.result import Result
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.errors import InputError
from bayesfgp.support.parallel import one_blas_thread

_PROBES_A_CONTROL, _MOST_PROBES = 24, 120  # each costs some algebra with the measurements at all 400 draws


class Reality(Subject):
    what = "reality: the calibrated simulator, with any discrepancy"

    def __init__(self, result: Result, k: int) -> None:
        part = result.parts[k]
        self._problem, self._field = part.problem, part.field
        self.fit, self.posterior, self.layout = part.fit, part.problem.posterior, part.named.fit.runs.layout
        self.inputs, self.held = part.field.roles.varying, part.field.x[0].copy()
        self.held[part.field.roles.parameter_columns] = 0
        columns = Columns.of(self.posterior, part.problem.layout, part.problem.layout)
        with one_blas_thread():
            self._predictive = Predictive.of(result, k, "reality", columns)
        names = [item.name for item in self.inputs]
        self.held_values = {
            name: str(value) for name, value in part.field.roles.held.items() if name not in names
        }
        self.cautions = [
            *cautions(part.fit),
            *(one.text for one in result.misfit.doubts),
            *result.diagnostics.problems,
        ]
        self.n_draws = len(self._predictive.p)
        self.n_probes = min(_PROBES_A_CONTROL * len(self.inputs), _MOST_PROBES)

    def check(self) -> None:
        super().check()
        if not self.inputs:
            raise InputError(
                "Every input is a parameter, so the prediction of reality is one table, with nothing to vary. Hand on "
                "`cal.predict().to_frame()`, or export `cal.emulator` and hand on `cal.draws` with it."
            )

    def _measured(self, source: Source, settings: Array, on_rows: Array) -> Part:
        """What gives a process's covariance with the measurements, whose `settings` have the draw's parameters."""
        component, kriging = source.component, source.reduced.kriging
        loading = np.sqrt(source.factor) * component.loading.matrix
        w = np.hstack(component.regressors(settings)) @ kriging.low_rank(len(component.terms))[0]
        return {
            "kernel": kernel(kriging.correlation, settings),
            "w": w[None],
            "widening": component.widening_at(settings)[None],
            "kinds": (np.arange(kriging.n_kinds)[:, None] == source.term_of_latent).astype(float)[None],
            "nugget": np.broadcast_to(source.nugget, (1, 1, len(loading))),
            "rows": (on_rows @ viewed(loading, self._problem.cells.columns.view).T)[None],
            "loading": loading,
        }

    def draw(self, s: int) -> Part:
        predictive, problem, roles = self._predictive, self._problem, self._field.roles
        p, owner = predictive.p[s], predictive.owners[s]
        theta, sources = p[problem.slices.theta], sources_of(self.posterior, owner, predictive.factors[owner])
        settings = roles.at(self._field.x, theta)
        on_rows = predictive.seen(
            self.posterior.constant + sum(one.component.mean(settings) for one in sources)
        )[1]
        processes = [process(one) | {"measured": self._measured(one, settings, on_rows)} for one in sources]
        _, normal = next(predictive.normals(self._field.x[:1], np.array([s])))
        whitening = np.linalg.inv(np.linalg.cholesky(normal.among_rows))
        part = {
            "groups": [group for _, group in stacked_by_form(processes)],
            "parameters": roles.at(np.zeros((1, settings.shape[1])), theta)[None],
            "whitening": whitening[None],
            "residual": (whitening @ normal.residual)[None, :, None],
        }
        if problem.with_discrepancy:
            over, error = problem.discrepancy.kernel, normal.errors[-1]
            assert over is not None
            correlation = over.at(p[problem.slices.lengths][: len(over.space)])
            ((_, products),) = stacked_by_form([kernel(correlation, roles.control_part(self._field.x))])
            part["discrepancy"] = {
                "kernel": products,
                "across": error.across.T[None],
                "variance": error.along[None],
            }
        return part

    def shared(self) -> Part:
        roles = self._field.roles
        measured = {
            "controls": roles.control_columns.tolist(),
            "settings": roles.control_part(self._field.x),
            "setting": self._predictive.rows.setting.tolist(),
            "scales": scales_part(self.posterior.scales, self.layout.size),
            "is_logged": self._predictive.is_logged,
            "lowest": LOWEST,
        }
        return {"measured": measured, "with_noise": True}

    def probes(self, rng: np.random.Generator) -> Array:
        roles = self._field.roles
        return roles.at(super().probes(rng), self._field.x[0, roles.parameter_columns])

    def mixture(self, x: Array, outputs: IntArray) -> Mixture:
        parts = [self._predictive.mixture(x[at]) for at in self._predictive.chunks(len(x))]
        return Mixture.along_points([one.take(outputs=outputs) for one in parts])
