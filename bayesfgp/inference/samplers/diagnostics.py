"""Whether sampling converged, in figures and in plain words."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from bayesfgp.support.arrays import Array
from bayesfgp.support.compat import without_arviz_compiling
from bayesfgp.support.names import count

_GOOD_RHAT, _BAD_RHAT = 1.01, 1.05  # the usual aim, and the usual point at which to distrust the chains
_FEW_DRAWS = 100  # effective ones. With fewer, a mean is unsure by over a tenth of the posterior's sd.
_MANY_DIVERGENCES = 0.02  # as a share of the draws. Fewer than a 95% band leaves in one tail are let pass.
_RHAT_AMONG_MODES = 1.025  # stricter, since the chains' shares weigh the modes


@dataclass(frozen=True)
class Diagnostics:
    """The worst figures over all sampled parameters. They are NaN where no chains were run.

    Attributes
    ----------
    rhat : the largest rank-normalised R-hat, and `worst`, the parameter that has it
    ess : the least bulk effective sample size
    divergences : how many of the `draws` ended in a divergence
    prediction_rhat : the like of R-hat for the chains' predictions, of the output on which they differ most
    pareto_k : that of Laplace draws whose importance weights failed and were not repaired; otherwise NaN
    """

    rhat: float = float("nan")
    ess: float = float("nan")
    divergences: int = 0
    draws: int = 0
    worst: str = ""
    prediction_rhat: float = float("nan")
    pareto_k: float = float("nan")

    @classmethod
    def of(cls, values: dict[str, Array], diverging: Array) -> "Diagnostics":
        """From draws (chain, draw) of each scalar, by name. Those that never move on purpose should be left out."""
        import arviz as az

        stacked = np.stack(list(values.values()), axis=-1)
        # Halves of a lone chain stand in for chains.
        halves = stacked
        if len(stacked) == 1:
            halves = stacked[:, : stacked.shape[1] // 2 * 2].reshape(2, -1, len(values))
        data = xr.Dataset({"x": (("chain", "draw", "parameter"), halves)})
        with without_arviz_compiling():
            rhat = np.nan_to_num(az.rhat(data)["x"].values, nan=np.inf)
            ess = np.nan_to_num(az.ess(data)["x"].values)
        worst = list(values)[rhat.argmax()]
        return cls(float(rhat.max()), float(ess.min()), int(diverging.sum()), diverging.size, worst)

    @classmethod
    def worst_of(cls, several: list["Diagnostics"]) -> "Diagnostics":
        """The figures of several samplers together."""
        sampled = [one for one in several if one.draws] or [cls()]
        return replace(
            max(sampled, key=lambda one: one.rhat),
            ess=min(one.ess for one in sampled),
            divergences=sum(one.divergences for one in sampled),
            draws=sum(one.draws for one in sampled),
            prediction_rhat=float(np.fmax.reduce([np.nan, *(one.prediction_rhat for one in several)])),
            pareto_k=float(np.fmax.reduce([np.nan, *(one.pareto_k for one in several)])),
        )

    @property
    def problems(self) -> list[str]:
        """What went wrong, and the cure."""
        found = []
        if self.rhat > _BAD_RHAT:
            agree = " They agree on the predictions all the same." * (self.prediction_rhat <= _GOOD_RHAT)
            found.append(
                f"The chains disagree about {self.worst} (R-hat {self.rhat:.2f}; it should be near 1). The data may "
                "allow several explanations, which the draws need not weigh rightly. Try more draws, or more data."
                + agree
            )
        if self.prediction_rhat > _BAD_RHAT:
            found.append(
                f"The chains disagree about the predictions (R-hat {self.prediction_rhat:.2f}; it should be near 1), "
                "so the bands would shift with another seed. Try more draws, or more data."
            )
        if not np.isnan(self.pareto_k):
            found.append(
                f"The Laplace approximation failed its check (Pareto k {self.pareto_k:.2f}, or too few draws that "
                "count), and a repair would be slow. The bands may be too narrow. Use method='nuts' if you can wait."
            )
        if self.ess < _FEW_DRAWS:
            found.append(
                f"The draws are worth only {self.ess:.0f} independent ones, so the bands would shift with another "
                "seed. Try more draws."
            )
        if self.divergences > _MANY_DIVERGENCES * self.draws:
            found.append(
                f"{self.divergences} of {self.draws} draws diverged: the sampler could not follow part of the "
                "posterior, and the bands may be off. Try a longer warm-up (`tune`) or firmer priors; for an emulator, "
                "also a rougher kernel or a larger nugget."
            )
        return found

    @property
    def converged(self) -> bool:
        """Whether there are no `problems`."""
        return not self.problems

    def __str__(self) -> str:
        if not self.draws:
            return " ".join(self.problems) or "No chains were run, so there is no convergence to check."
        figures = f"R-hat at most {self.rhat:.3f}, at least {self.ess:.0f} effective draws"
        figures += f", {count(self.divergences, 'divergence')}"
        if not np.isnan(self.prediction_rhat):
            figures += f"; R-hat of the predictions {self.prediction_rhat:.3f}"
        if self.problems:
            return " ".join([f"Sampling had trouble ({figures}).", *self.problems])
        agreement = "agree" if self.rhat <= _GOOD_RHAT else "nearly agree"
        return f"Sampling converged: the chains {agreement} ({figures})."


def mixes_poorly(chains: Array, modes: int) -> bool:
    """Whether chains (chain, draw, size) that began in so many modes should be run again."""
    scalars = {str(k): values for k, values in enumerate(np.moveaxis(chains, -1, 0))}
    found = Diagnostics.of(scalars, np.zeros(chains.shape[:2], dtype=bool))
    return not found.converged or (modes > 1 and found.rhat > _RHAT_AMONG_MODES)
