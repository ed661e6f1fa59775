"""What `Emulator.optimize` and `Emulator.pareto` return."""

from dataclasses import dataclass, field
from html import escape

import numpy as np
import pandas as pd
import xarray as xr

from bayesfgp.support.arrays import Array, evenly
from bayesfgp.support.checks import band_tail


@dataclass(frozen=True, eq=False, repr=False)
class Optimum:
    """The best setting that was found, and how sure the emulator is of the outputs there.

    Attributes
    ----------
    objective : str
    maximize : bool
    inputs : DataFrame
        One row, in your units, without the environmental inputs. Absent branching inputs are blank.
    value : float
        The objective of the predicted outputs there.
    draws : DataArray
        Posterior draws of the objective there, along "draw".
    constraints : DataFrame
        For each constraint on outputs: the predicted "value", and the "probability" that it holds.
    feasible : bool
        Whether the prediction meets all the constraints. If not, this setting came closest.
    """

    objective: str
    maximize: bool
    inputs: pd.DataFrame
    value: float
    draws: xr.DataArray
    constraints: pd.DataFrame
    feasible: bool
    _environment: dict[str, str] = field(default_factory=dict)  # each such input's distribution, in words

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """A central interval for the simulator's objective at this setting.

        Parameters
        ----------
        level : float
            The probability of the interval.

        Returns
        -------
        lower, upper : float
        """
        tail = band_tail(level)
        lower, upper = np.quantile(self.draws.values, [tail, 1 - tail])
        return float(lower), float(upper)

    def describe(self, level: float = 0.95) -> str:
        """The result in one sentence.

        Parameters
        ----------
        level : float
            The probability of the interval.

        Returns
        -------
        str

        Examples
        --------
        >>> em.optimize(bounds={"height": 0.5}).describe()
        'Minimum of time: ... (95% interval ... to ...)'
        """
        lower, upper = self.interval(level)
        # Enough digits to tell the ends apart.
        ratio = abs(self.value) / (upper - lower) if 0 < upper - lower < np.inf else 1
        digits = int(np.clip(3 + np.log10(max(ratio, 1)), 4, 10))
        text = f"{'Maximum' if self.maximize else 'Minimum'} of {self.objective}: {self.value:.{digits}g} "
        text += f"({100 * level:g}% interval {lower:.{digits}g} to {upper:.{digits}g})"
        return text if self.feasible else f"{text}. No setting was found that meets the constraints"

    def _tables(self) -> list[pd.DataFrame]:
        cells = [
            "absent" if pd.isna(cell) else f"{cell:.6g}" if isinstance(cell, float) else str(cell)
            for cell in self.inputs.astype(object).iloc[0]
        ]
        setting = pd.DataFrame({"setting": cells}, self.inputs.columns)
        return [table for table in (setting, self.constraints.rename_axis(None)) if len(table)]

    def __repr__(self) -> str:
        tables = (table.to_string(float_format="{:.4g}".format) for table in self._tables())
        return "\n".join([self.describe(), *tables])

    def _repr_html_(self) -> str:
        return _as_html(self.describe(), self._tables())


def _as_html(sentence: str, tables: list[pd.DataFrame]) -> str:
    shown = (table.to_html(float_format="{:.4g}".format, na_rep="absent") for table in tables)
    # The classes keep MathJax from reading a name such as $x$.
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{escape(sentence)}</p>{"".join(shown)}</div>'


@dataclass(frozen=True, eq=False, repr=False)
class Front:
    """Settings at which no objective is predicted to improve unless another worsens, from the best in the first.

    Attributes
    ----------
    maximize : tuple of bool
        One for each objective.
    inputs : DataFrame
        A row a setting, in your units, without the environmental inputs. Absent branching inputs are blank.
    values : DataFrame
        The objectives of the predicted outputs there, a column each.
    constraints : DataFrame
        Under "value", each limited quantity's prediction there. Under "probability", the chance that its limit holds.
    feasible : bool
        Whether the predictions meet all the constraints. If not, the only setting is the one that came closest.
    """

    maximize: tuple[bool, ...]
    inputs: pd.DataFrame
    values: pd.DataFrame
    constraints: pd.DataFrame
    feasible: bool
    _draws: Array  # (draws, settings, objectives), which are not joint
    _environment: dict[str, str] = field(default_factory=dict)
    _units: dict[str, str] = field(default_factory=dict)

    @property
    def objectives(self) -> tuple[str, ...]:
        """Their names."""
        return tuple(self.values.columns)

    def interval(self, level: float = 0.95) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Central intervals for the simulator's objectives at each setting.

        Parameters
        ----------
        level : float
            The probability of each interval.

        Returns
        -------
        lower, upper : DataFrame
            Shaped as `values` is.
        """
        tail = band_tail(level)
        ends = np.quantile(self._draws, [tail, 1 - tail], axis=0)
        lower, upper = (pd.DataFrame(end, columns=self.values.columns) for end in ends)
        return lower, upper

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """One table of the settings, their objectives with intervals, and the chance that each constraint holds.

        Parameters
        ----------
        level : float
            The probability of each interval.

        Returns
        -------
        DataFrame
            A row a setting. An objective's columns are such as "mass", "mass lower" and "mass upper".
        """
        (lower, upper), columns = self.interval(level), [self.inputs]
        for name in self.objectives:
            ends = {name: self.values[name], f"{name} lower": lower[name], f"{name} upper": upper[name]}
            columns.append(pd.DataFrame(ends))
        if self.constraints.shape[1]:
            columns.append(self.constraints["probability"].add_prefix("chance that "))
        return pd.concat(columns, axis=1)

    def describe(self) -> str:
        """The result in one sentence.

        Returns
        -------
        str
        """
        ranges = [
            f"{name} ({'maximised' if is_high else 'minimised'}) from {own.iloc[0]:.4g} to {own.iloc[-1]:.4g}"
            for (name, own), is_high in zip(self.values.apply(np.sort).items(), self.maximize, strict=True)
        ]
        if not self.feasible:
            return "No setting was found that meets the constraints. This one comes closest"
        if len(self.inputs) == 1:
            return "The objectives do not conflict: one setting is best in all of them"
        return f"Pareto front of {len(self.inputs)} settings: {'; '.join(ranges)}"

    def _some(self) -> pd.DataFrame:
        """As many rows as can be taken in at a glance."""
        return self.to_frame().iloc[evenly(np.arange(len(self.inputs)), 7)]

    def __repr__(self) -> str:
        return f"{self.describe()}\n{self._some().to_string(float_format='{:.4g}'.format, na_rep='absent')}"

    def _repr_html_(self) -> str:
        return _as_html(self.describe(), [self._some()])
