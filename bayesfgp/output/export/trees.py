"""An exported emulator is a tree of dicts and lists, whose leaves are arrays or plain values."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from bayesfgp.support.arrays import Array


def mapped(function: Callable[..., Any], *trees: Any) -> Any:
    """The first tree, with each array replaced by `function` of the arrays in that place in all the trees."""
    first = trees[0]
    if isinstance(first, dict):
        return {key: mapped(function, *(tree[key] for tree in trees)) for key in first}
    if isinstance(first, list):
        return [mapped(function, *items) for items in zip(*trees, strict=True)]
    return function(*trees) if isinstance(first, np.ndarray) else first


def arrays(tree: Any, key: str = "") -> Iterator[tuple[str, Array]]:
    """Each array, with the key that it is under."""
    if isinstance(tree, np.ndarray):
        yield key, tree
    elif isinstance(tree, dict | list):
        for own, item in tree.items() if isinstance(tree, dict) else ((key, item) for item in tree):
            yield from arrays(item, own)


def size(tree: Any) -> int:
    """The bytes in its arrays."""
    return sum(array.nbytes for _, array in arrays(tree))


def stacked_by_form(trees: Sequence[Any]) -> list[tuple[list[int], Any]]:
    """Trees that differ only in their arrays' values become one, with a new first axis. With it come their places."""
    places: dict[str, list[int]] = {}
    for k, tree in enumerate(trees):
        places.setdefault(repr(mapped(np.shape, tree)), []).append(k)
    return [(own, mapped(lambda *each: np.stack(each), *(trees[k] for k in own))) for own in places.values()]
