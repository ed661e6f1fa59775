"""Read linear constraints, given as text or as a pair (A, b)."""

import ast
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import listing, match_name

# Text such as "x + 2*y <= 1", a list of such text, or a pair (A, b).
LinearConstraints = str | Sequence[str] | tuple[ArrayLike, ArrayLike]
_SIGNS = {ast.LtE: [1], ast.Lt: [1], ast.GtE: [-1], ast.Gt: [-1], ast.Eq: [1, -1]}


def read_constraints(constraints: Any, names: Sequence[str]) -> tuple[Array, Array]:
    """Return A, shape (m, len(names)), and b, shape (m,), such that the constraints say A x ≤ b."""
    texts = [constraints] if isinstance(constraints, str) else constraints
    if isinstance(texts, list | tuple) and all(isinstance(text, str) for text in texts):
        rows = np.array([row for text in texts for row in _parse(text, names)]).reshape(-1, len(names) + 1)
        return rows[:, :-1], -rows[:, -1]
    try:
        a, b = constraints
        given = [match_name(name, names, what="input") for name in getattr(a, "columns", names)]
        a, b = np.array(a, dtype=float, ndmin=2), np.array(b, dtype=float, ndmin=1)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            f"Constraints are text such as 'x + 2*y <= 1', a list of such text, or a pair of arrays (A, b). "
            f"Got {constraints!r:.80}."
        ) from None
    if b.ndim != 1 or a.shape != (len(b), len(given)) or not np.isfinite(np.append(a, b)).all():
        raise InputError(
            f"In the constraints (A, b), A has shape {a.shape} and b has shape {b.shape}. They must be "
            f"finite, and A needs a row for each entry of b and a column for each of {listing(given)}."
        )
    return a @ np.array([[one == name for name in names] for one in given]), b


def _parse(text: str, names: Sequence[str]) -> list[Array]:
    """Return rows (a, c), each saying a·x + c ≤ 0. The text is parsed and never run."""
    try:
        tree = ast.parse(text.strip().replace("≤", "<=").replace("≥", ">="), mode="eval").body
        if not isinstance(tree, ast.Compare) or not all(type(op) in _SIGNS for op in tree.ops):
            raise SyntaxError
        sides = [_linear(side, names) for side in [tree.left, *tree.comparators]]
    except InputError as error:
        raise InputError(f"In the constraint {text!r}: {error}") from None
    except (SyntaxError, ValueError, OverflowError, RecursionError):
        raise InputError(
            f"Cannot read the constraint {text!r}. Write a linear comparison such as 5*x + 2*y <= 10, with "
            "quotes around any name that holds spaces or signs."
        ) from None
    pairs = zip(tree.ops, pairwise(sides), strict=True)
    return [sign * (left - right) for op, (left, right) in pairs for sign in _SIGNS[type(op)]]


def _linear(node: ast.expr, names: Sequence[str]) -> Array:
    """Return the coefficient of each name in an expression, and then its constant term."""
    term = np.zeros(len(names) + 1)
    match node:
        case ast.Constant(value=int() | float() as value) if np.isfinite(float(value)):
            term[-1] = value
            return term
        case ast.Constant(value=str()) | ast.Name() | ast.Subscript():
            name = str(node.value) if isinstance(node, ast.Constant) else ast.unparse(node)
            term[names.index(match_name(name, names, what="input"))] = 1
            return term
        case ast.Call() if ast.unparse(node) in names:  # such as max(stress)
            term[names.index(ast.unparse(node))] = 1
            return term
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign):
            return _linear(node.operand, names) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp():
            left, right = _linear(node.left, names), _linear(node.right, names)
            match node.op:
                case ast.Add():
                    return left + right
                case ast.Sub():
                    return left - right
                case ast.Mult() if not left[:-1].any():
                    return left[-1] * right
                case ast.Mult() if not right[:-1].any():
                    return left * right[-1]
                case ast.Div() if not right[:-1].any() and right[-1]:
                    return left / right[-1]
    raise InputError(
        f"{ast.unparse(node)} is not linear. Only add inputs, and multiply or divide them by numbers."
    )
