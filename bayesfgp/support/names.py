"""Match the names that users type, and list things in messages."""

import unicodedata
from collections.abc import Container, Iterable, Sequence

from bayesfgp.support.errors import InputError

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))


def tidy(text: object) -> str:
    """Text without stray or invisible spaces, and with accents composed."""
    return " ".join(unicodedata.normalize("NFC", str(text)).translate(_INVISIBLE).split())


def fold(name: object) -> str:
    """What is left of a name when case, spaces and underscores are ignored."""
    return unicodedata.normalize("NFKC", tidy(name)).casefold().replace(" ", "").replace("_", "")


def listing(items: Iterable[object], *, most: int = 12) -> str:
    """The first few items, for a message. Text is quoted."""
    shown = [repr(str(item)) if isinstance(item, str) else str(item) for item in items]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest if shown else "none"


def joined(items: Iterable[object], most: int = 5) -> str:
    """All the items with "and" before the last, or the first few and how many more."""
    texts = [str(item) for item in items]
    if len(texts) > most:
        texts = [*texts[: most - 1], f"{len(texts) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))


def count(how_many: int, noun: str) -> str:
    """Such as "1 run" or "1,200 runs"."""
    return f"{how_many:,} {noun}{'' if how_many == 1 else 's'}"


def find_names(wanted: Sequence[str], available: Iterable[str]) -> list[str | None]:
    """The available name that each wanted one means, or None. No name is given out twice."""
    names = list(available)
    exact = set(names).intersection(wanted)
    if len(exact) == len(wanted):
        return list(wanted)
    loose: dict[str, list[str]] = {}
    for name in names:
        if name not in exact:
            loose.setdefault(fold(name), []).append(name)
    found: list[str | None] = []
    for name in wanted:
        matches = [name] if name in exact else loose.pop(fold(name), [])
        if len(matches) > 1:
            raise InputError(f"{name!r} could mean any of {listing(matches)}. Spell it exactly.")
        found.append(matches[0] if matches else None)
    return found


def find_name(wanted: str, available: Iterable[str]) -> str | None:
    """Like `match_name`, but None where nothing matches."""
    return find_names([wanted], available)[0]


def match_name(wanted: str, available: Iterable[str], *, what: str = "column") -> str:
    """The available name that `wanted` means: itself, or the same but for case and spacing.

    Raises `InputError`, listing the available names, if there is none. `what` says what they name.
    """
    names = list(available)
    found = find_name(wanted, names)
    if found is None:
        raise InputError(f"There is no {what} named {wanted!r}. Choose from {listing(names, most=30)}.")
    return found


def unused_name(name: str, taken: Container[str]) -> str:
    """The name, with as many "_" after it as set it apart."""
    return unused_name(name + "_", taken) if name in taken else name
