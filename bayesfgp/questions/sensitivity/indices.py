"""Sobol indices and Shapley effects as users hold them."""

from typing import ClassVar

import numpy as np
import xarray as xr

from bayesfgp.questions.sensitivity.ranking import Indices


class Sobol(Indices):
    """The posterior of Sobol indices: each input's share of the variance that uncertain inputs cause.

    Arrays have the dimensions "draw" and "input", then those of the output. An output with no variance has
    indices of zero.

    Attributes
    ----------
    estimate : {"draws", "expectation", "plugin"}
    method : {"quadrature", "quasi-Monte Carlo"}
    notes : tuple of str
        Whatever was assumed or approximated.
    """

    _TITLE = "Sobol indices"
    _KINDS: ClassVar = {"first": "alone", "total": "with interactions"}

    @property
    def first_variance(self) -> xr.DataArray:
        """The variance of each input's main effect."""
        return self._label(self._part("first"))

    @property
    def total_variance(self) -> xr.DataArray:
        """The variance that would be left, on average, if all other inputs were known."""
        return self._label(self._part("total"))

    @property
    def first(self) -> xr.DataArray:
        """First-order indices: the share of each input alone."""
        return self._share("first")

    @property
    def total(self) -> xr.DataArray:
        """Total indices: the share of each input with all its interactions."""
        return self._share("total")

    @property
    def second_variance(self) -> xr.DataArray:
        """The variance of each pair's interaction, along "input" and "input_2". It is NaN on the diagonal."""
        d, (_, draws, m) = len(self._names), self._variances.parts.shape
        values, (i, j) = np.full((draws, d, d, m), np.nan), np.triu_indices(d, 1)
        values[:, i, j] = values[:, j, i] = self._pairs.swapaxes(0, 1)
        return self._layout.wrap(
            values, {"draw": np.arange(draws), "input": self._names, "input_2": self._names}
        )

    @property
    def second(self) -> xr.DataArray:
        """Second-order indices, laid out as `second_variance`. They are computed when first asked for."""
        variance = self.variance
        return self.second_variance / variance.where(variance > 0, 1)


class Shapley(Indices):
    """The posterior of Shapley effects: shares of the variance that add up to one, even if the inputs are dependent.

    Arrays have the dimensions "draw" and "input", then those of the output. An output with no variance has
    effects of zero.

    Attributes
    ----------
    method : {"quadrature", "quasi-Monte Carlo"}
    notes : tuple of str
        Whatever was assumed or approximated.
    """

    _TITLE = "Shapley effects"
    _KINDS: ClassVar = {"effect": "by Shapley effect"}

    @property
    def effects(self) -> xr.DataArray:
        """Each input's share: its own, and an even part of whatever it has in common with others."""
        return self._share("effect")

    @property
    def effect_variance(self) -> xr.DataArray:
        """The variances of which the `effects` are shares."""
        return self._label(self._part("effect"))
