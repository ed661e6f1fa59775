"""Comparisons of inputs that users write as text. The text is parsed and never run."""

import ast
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import find_name, match_name

_SIGNS = {ast.LtE: [1], ast.Lt: [1], ast.GtE: [-1], ast.Gt: [-1], ast.Eq: [1, -1]}
_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
}
_FUNCTIONS: dict[str, np.ufunc] = {
    **{name: getattr(np, name) for name in ("sqrt", "exp", "log", "log10", "abs", "sin", "cos", "tan")},
    "min": np.minimum,
    "max": np.maximum,
}
# Python would read a + b^2 as (a + b)^2, so signs are respelt before parsing, though not inside quoted names.
_SPELLINGS = {"≤": "<=", "≥": ">=", "^": "**"}
_QUOTED_OR_SIGN = re.compile(r"""'[^']*'|"[^"]*"|[≤≥^]""")


@dataclass(frozen=True, eq=False)
class Formula:
    """An operation on terms that is not linear, and how the user wrote it."""

    operation: Callable[..., Array]
    terms: Sequence["Term"]
    text: str


# A linear term is the coefficient of each name, and then a constant.
Term: TypeAlias = Array | Formula


def read_comparison(text: str, names: Sequence[str]) -> list[Term]:
    """Return terms that are all at most zero where the comparison holds."""
    try:
        spelt = _QUOTED_OR_SIGN.sub(lambda found: _SPELLINGS.get(found[0], found[0]), text.strip())
        tree = ast.parse(spelt, mode="eval").body
        if not isinstance(tree, ast.Compare) or not all(type(op) in _SIGNS for op in tree.ops):
            raise SyntaxError
        with np.errstate(all="ignore"):
            sides = [_read(side, names) for side in [tree.left, *tree.comparators]]
            return [
                _apply(np.subtract, pair[::sign], text)
                for op, pair in zip(tree.ops, pairwise(sides), strict=True)
                for sign in _SIGNS[type(op)]
            ]
    except InputError as error:
        raise InputError(f"In the constraint {text!r:.200}: {error}") from None
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
        raise InputError(
            f"Cannot read the constraint {text!r:.200}. Write a comparison such as 5*x + 2*y <= 10, with "
            "quotes around any name that holds spaces or signs."
        ) from None


def evaluate(term: Term, values: Array) -> Array:
    """Return a term at values (n, names), as (n,) or one number. Columns that it does not use may be blank."""
    if isinstance(term, Formula):
        return term.operation(*[evaluate(part, values) for part in term.terms])
    used = term[:-1].nonzero()[0]
    if len(used) > 1:
        return values[:, used] @ term[used] + term[-1]
    return values[:, used[0]] * term[used[0]] + term[-1] if len(used) else term[-1]


def narrow(formula: Formula, kept: Sequence[int]) -> Formula:
    """Return the same formula of only the names at these positions."""
    terms = [narrow(term, kept) if isinstance(term, Formula) else term[[*kept, -1]] for term in formula.terms]
    return Formula(formula.operation, terms, formula.text)


def uses(term: Term) -> set[int]:
    """Return the positions of the names on which a term depends."""
    if isinstance(term, Formula):
        return set().union(*map(uses, term.terms))
    return set(np.flatnonzero(term[:-1]).tolist())


def _read(node: ast.expr, names: Sequence[str]) -> Term:
    text, term = ast.unparse(node), np.zeros(len(names) + 1)
    match node:
        case ast.Constant(value=int() | float() as value) if np.isfinite(float(value)):
            term[-1] = value
        case ast.Name(id="pi") if find_name("pi", names) is None:
            term[-1] = np.pi
        case ast.Constant(value=str()) | ast.Name() | ast.Subscript():
            name = str(node.value) if isinstance(node, ast.Constant) else text
            term[names.index(match_name(name, names, what="input"))] = 1
        case ast.Call() if text in names:  # such as max(stress)
            term[names.index(text)] = 1
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign):
            operation = np.subtract if isinstance(sign, ast.USub) else np.add
            return _apply(operation, [term, _read(node.operand, names)], text)
        case ast.BinOp() if type(node.op) in _OPERATORS:
            return _apply(
                _OPERATORS[type(node.op)], [_read(node.left, names), _read(node.right, names)], text
            )
        case ast.Call(func=ast.Name(id=called), keywords=[]) if called in _FUNCTIONS:
            function, terms = _FUNCTIONS[called], [_read(part, names) for part in node.args]
            if min(len(terms), 2) != function.nin:
                raise InputError(
                    f"{called} takes {'one value' if function.nin == 1 else 'two or more values'}."
                )
            return _apply(
                function if function.nin == 1 else lambda *each: reduce(function, each), terms, text
            )
        case _:
            raise InputError(
                f"{text:.80} is not allowed. Use numbers, inputs, + - * / **, and {', '.join(_FUNCTIONS)}."
            )
    return term


def _apply(operation: Callable[..., Array], terms: Sequence[Term], text: str) -> Term:
    """Keep the result linear if it is. Numbers are floats throughout, so no power takes long."""
    rows = [term for term in terms if not isinstance(term, Formula)]
    if len(rows) < len(terms):
        return Formula(operation, terms, text)
    is_number = [not row[:-1].any() for row in rows]
    if all(is_number):
        result = np.append(rows[0][:-1], operation(*(row[-1] for row in rows)))
    elif operation in (np.add, np.subtract):
        result = operation(*rows)
    elif operation in (np.multiply, np.divide) and is_number[1]:
        result = operation(rows[0], rows[1][-1])
    elif operation is np.multiply and is_number[0]:
        result = rows[0][-1] * rows[1]
    else:
        return Formula(operation, terms, text)
    if not np.isfinite(result).all():
        raise InputError(f"{text:.80} is undefined or too large. Check its numbers.")
    return result
