"""Read the distribution of the inputs, in any of the ways that users give it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesfgp.data.files.cells import source_of
from bayesfgp.data.files.frames import has_names
from bayesfgp.data.files.table import read_inputs
from bayesfgp.data.space import Categorical, Fidelity, Functional, Input, Space
from bayesfgp.data.space.curves import curve_columns
from bayesfgp.data.space.geometry import columns
from bayesfgp.data.space.inputs import choices
from bayesfgp.questions.arguments import as_list
from bayesfgp.questions.distribution.copula import Copula
from bayesfgp.questions.distribution.correlation import check_definite, linked, read_correlation
from bayesfgp.questions.distribution.joint import Block, Distribution
from bayesfgp.questions.distribution.marginals import Marginal, as_marginal, is_held, of_draws
from bayesfgp.questions.distribution.table import Table
from bayesfgp.questions.distribution.words import in_words
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.errors import InputError, warn
from bayesfgp.support.names import count, find_name, joined, listing

_DRAWS = 2**16  # that stand for a joint distribution of no known form: enough to show a probability of 10⁻⁴


def as_draws(given: object) -> pd.DataFrame | None:
    """The table that a table, its path or a calibration holds. None for anything else."""
    if isinstance(getattr(given, "draws", None), pd.DataFrame):
        given = given.draws  # type: ignore[attr-defined]
    # A Series that has labels may as well map values to probabilities.
    is_column = isinstance(given, pd.Series) and isinstance(given.index, pd.RangeIndex)
    is_matrix = isinstance(given, np.ndarray) and given.ndim == 2
    if is_column or is_matrix or isinstance(given, pd.DataFrame | os.PathLike):
        table = read_inputs(given)
        table.attrs["controls"] = getattr(given, "attrs", {}).get("controls")
        return table
    return None


def columns_in(table: pd.DataFrame, item: Input) -> list[str]:
    """The table's columns that give an input."""
    if isinstance(item, Functional):
        return curve_columns(table, item.name)
    return [found] if (found := find_name(item.name, table.columns)) else []


def _is_joint(given: object) -> bool:
    """Whether it is one of SciPy's multivariate distributions. They have no quantiles."""
    return hasattr(given, "rvs") and not hasattr(given, "ppf")


@dataclass
class _Reader:
    space: Space
    marginals: dict[str, Marginal] = field(default_factory=dict)
    words: dict[str, str] = field(default_factory=dict)
    blocks: list[Block] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    joint: set[str] = field(default_factory=set)  # the inputs that came with their own dependence
    drawn: dict[str, Array] = field(default_factory=dict)  # by input, a column of draws that came alone

    def _columns(self, items: Sequence[Input]) -> IntArray:
        return np.concatenate([columns(self.space, item) for item in items])

    def add(self, items: list[Input], given: object) -> None:
        names = [item.name for item in items]
        if twice := [name for name in names if name in self.marginals or names.count(name) > 1]:
            raise InputError(f"{twice[0]!r} is given more than one distribution. Keep one.")
        if (table := as_draws(given)) is not None:
            self.add_table(items, table)
        elif _is_joint(given):
            self._add_joint(items, given)
        elif len(items) == 1:
            self.marginals[names[0]] = as_marginal(items[0], given)
            self.words[names[0]] = in_words(items[0], given)
        else:
            raise InputError(
                f"{listing(names)} need a joint distribution, not a {type(given).__name__}. Give a DataFrame of "
                "draws, or a multivariate distribution from scipy.stats."
            )

    def add_table(self, items: list[Input], table: pd.DataFrame) -> None:
        names = [item.name for item in items]
        if not len(table):
            raise InputError(
                f"The table of draws of {listing(names)} has no rows. Give one row for each draw."
            )
        if len(items) == table.shape[1] == 1 and not columns_in(table, items[0]):
            table = table.set_axis(names, axis=1)  # the user has said whose draws these are
        alone = [replace(i, when=None) if i.when and i.when[0] not in names else i for i in items]
        rows, at = Space(alone).encode(table), self._columns(items)
        if len(at) == 1:
            self.drawn[names[0]] = rows[:, 0]
        is_listed = np.array([choices(item) is not None for item in items for _ in item.columns])
        self.blocks.append(block := Table.of(at, rows, is_listed))
        for item in items:
            values = block.rows[:, np.isin(at, columns(self.space, item))]
            weights = np.broadcast_to(block.weights[:, None], values.shape)
            is_present = values < (len(item.levels) if isinstance(item, Categorical) else np.inf)
            is_present |= not is_present.any()
            self.marginals[item.name] = of_draws(item, values[is_present], weights[is_present])
        self._describe(names, f"{count(len(rows), 'draw')} from a table")

    def _describe(self, names: list[str], text: str) -> None:
        self.joint.update(names)
        for name in names:
            others = [other for other in names if other != name]
            self.words[name] = f"{text}, jointly with {joined(others)}" if others else text

    def _add_joint(self, items: list[Input], given: Any) -> None:
        from scipy import stats

        names, at, kind = [item.name for item in items], self._columns(items), type(given).__name__
        if kind.endswith("_gen"):
            raise InputError(f"The distribution of {listing(names)} lacks its parameters. Give them.")
        if levels := [item.name for item in items if isinstance(item, Categorical)]:
            raise InputError(f"{levels[0]!r} is categorical. Give it in a table of draws, or on its own.")
        if (size := np.size(given.rvs(1, random_state=0))) != len(at):
            raise InputError(
                f"This distribution has {count(size, 'dimension')}, but {listing(names)} have {len(at)}. Name "
                f"its inputs in their order, as in {{{tuple(names[:2])!r}: distribution}}."
            )
        owners = [item for item in items for _ in item.columns]
        if kind not in ("multivariate_normal_frozen", "multivariate_t_frozen"):
            draws = np.reshape(given.rvs(_DRAWS, random_state=0), (_DRAWS, size))
            self.add_table(items, pd.DataFrame(draws, columns=[c for item in items for c in item.columns]))
            self._describe(names, kind.removesuffix("_frozen"))
            self.notes.append(
                f"The distribution of {listing(names)} is taken as a table of {_DRAWS:,} draws."
            )
            return
        is_t = kind == "multivariate_t_frozen"
        centre, spread, dof = (given.loc, given.shape, given.df) if is_t else (given.mean, given.cov, np.inf)
        sd = np.sqrt(np.diag(spread))
        correlation = spread / np.maximum(np.outer(sd, sd), np.finfo(float).tiny)
        check_definite(correlation, f"The covariance of {listing(names)}")
        laws = [stats.t(dof, *own) if is_t else stats.norm(*own) for own in zip(centre, sd, strict=True)]
        marginals = tuple(map(as_marginal, owners, laws))
        # Uncorrelated t's are still dependent, and a curve's one marginal cannot serve coefficients that differ.
        is_whole = is_t or len(owners) > len(items)
        self.blocks += (
            [Copula(at, marginals, correlation, dof)] if is_whole else linked(at, marginals, correlation)
        )
        self.marginals |= {item.name: marginal for item, marginal in zip(owners, marginals, strict=True)}
        self._describe(names, "multivariate t" if is_t else "multivariate normal")
        for item, law in zip(owners, laws, strict=True):
            if len(item.columns) == 1:
                self.words[item.name] = f"{in_words(item, law)}; {self.words[item.name]}"

    def add_whole_table(self, table: pd.DataFrame, others: Sequence[str] = ()) -> None:
        """A table of all the inputs but the `others`. A calibration's has no controls, and need not."""
        items = [item for item in self.space if item.name not in others]
        if has_names(table):
            lacking = [item for item in items if not columns_in(table, item)]
            free = [item.name for item in lacking if find_name(item.name, table.attrs["controls"] or ())]
            items = [item for item in items if item not in lacking]
            lacking = [item for item in lacking if item.name not in free and not isinstance(item, Fidelity)]
            if lacking or not items:
                names = tuple(item.name for item in items[:3]) or ("a", "b")
                raise InputError(
                    f"There is no column for {listing([item.name for item in lacking] or free)} in "
                    f"{source_of(table)}, whose columns are {listing(table.columns, most=30)}. Add it; or give the "
                    f"table for some inputs only, as in {{{names!r}: table}}. In a command, give the others by --vary."
                )
            if free:
                self.notes.append(f"The calibration has no draws of {listing(free)}, taken as uniform here.")
            used = {column for item in items for column in columns_in(table, item)}
            if unused := [column for column in table.columns if column not in used]:
                self.notes.append(f"The table's draws of {listing(unused)} play no part.")
        self.add_table(items, table)

    def check_apart(self) -> None:
        """Warn of columns that look like one table's, but were given one by one."""
        for (first, a), (second, b) in combinations(self.drawn.items(), 2):
            if (
                len(a) == len(b)
                and np.ptp(a)
                and np.ptp(b)
                and abs(r := np.corrcoef(a, b)[0, 1]) > 5 / len(a) ** 0.5
            ):
                warn(
                    f"The draws of {first!r} and {second!r} have a correlation of {r:.2f}, but were given apart, "
                    f"and so are taken as independent. To keep them together, give {{{(first, second)!r}: table}}."
                )

    def correlate(self, given: object) -> None:
        names, matrix = read_correlation(self.space, given)
        for name in names:
            item = self.space[name]
            if (
                isinstance(item, Categorical | Functional)
                or name in self.joint
                or is_held(self.marginals[name])
            ):
                raise InputError(
                    f"`correlation` names {name!r}, but it takes only single numbers that vary, and that are in no "
                    "table or joint distribution. Leave that input out of it, or give a table of draws instead."
                )
        at = self._columns([self.space[name] for name in names])
        self.blocks += linked(at, [self.marginals[name] for name in names], matrix)
        for name, row in zip(names, matrix, strict=True):
            links = [f"{other} ({r:.3g})" for other, r in zip(names, row, strict=True) if r and other != name]
            self.words[name] += f"; correlated with {joined(links)}" if links else ""


def read_distribution(space: Space, given: object, correlation: object = None) -> Distribution:
    """From a dict by input or by a tuple of inputs; or from one table or joint distribution of them all."""
    reader = _Reader(space)
    if isinstance(given, str):
        given = Path(given)
    if (table := as_draws(given)) is not None:
        reader.add_whole_table(table)
    elif _is_joint(given):
        reader.add(list(space.plain), given)
    elif isinstance(given, Mapping):
        for key, value in given.items():
            if key is not ...:
                reader.add([space[name] for name in as_list(key)], value)
        if ... in given:  # as the commands give a table for the rest
            reader.add_whole_table(as_draws(given[...]), list(reader.marginals))
    elif given is not None:
        raise InputError(
            f"`distributions` must be a dict by input, such as {{{space.names[0]!r}: (0, 1)}}; a DataFrame of "
            f"joint draws; or a multivariate distribution from scipy.stats. It cannot be a {type(given).__name__}."
        )
    reader.check_apart()
    for item in space:
        if item.name not in reader.marginals:
            reader.add([item], None)
    if correlation is not None:
        reader.correlate(correlation)
    marginals = tuple(reader.marginals[name] for name in space.names)
    words = {name: reader.words[name] for name in space.names}
    return Distribution(space, marginals, tuple(reader.blocks), words, tuple(reader.notes))
