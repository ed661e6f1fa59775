"""Units, which are labels and nothing more: no number is ever converted."""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayesfgp.data.files.dates import DAYS, SECONDS
from bayesfgp.data.files.frames import is_xarray
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import tidy

Units = dict[str, str]  # by the name of an input, an output or an index

_SYMBOL = r"(?:[GMkcmµμun]?(?:m|s|g|K|N|Pa|J|W|V|A|Hz|mol|L|Ω|bar|eV)|rad|deg[CF]?|°[CF]?|%)(?:\^?-?\d|[²³])?"
_SYMBOLS = rf"(?:1/)?{_SYMBOL}(?:[ */·(]+{_SYMBOL}\)?)*"
# Square brackets after a space hold any units. Elsewhere only the usual symbols count, as against "wall (left)".
_IN_NAME = re.compile(rf"(.*?\S)(?: \[([^\[\]]*[^\d\[\]][^\[\]]*)\]|\[({_SYMBOLS})\]| ?\(({_SYMBOLS})\))")
_SAME_UNITS = re.compile(
    r"(?:max|min|mean|sd|worst)\((.+)\)|quantile\((.+),[^,]+\)|(.+)\([-+\d.e, ]+\)|(.+)\[[^\[\]]+\]"
)
_PLAINLY = re.compile(
    rf"{_SYMBOLS}|[\[(].*[\])]|\S*[/%°^]\S*|-+|[^\x00-\x7fα-ωΑ-Ω]{{1,4}}"
    r"|(?i:(?:sec|second|min|minute|hr|hour|day|year|yr|meter|metre|kelvin|degree|inch|ft|lbf?|psi[ag]?|rpm|ppm)s?)"
)
_NONE = ("-", "–", "1", "none", "unitless", "dimensionless")


def as_units(text: object) -> str:
    """Units without any brackets around them. They are empty for a pure number."""
    text = tidy(text.decode(errors="replace") if isinstance(text, bytes) else text)
    text = text[1:-1].strip() if re.fullmatch(r"\[[^\]]*\]|\([^)]*\)", text) else text
    return "" if text.lower() in _NONE or not text.strip("-=") else text


def are_units(cells: list[str]) -> bool:
    """Whether a row is plainly one of units. A few letters such as T and H may as well be names."""
    known = [cell for cell in cells if _PLAINLY.fullmatch(cell)]
    return len(known) == len(cells) or (2 * len(known) >= len(cells) and any(len(cell) > 1 for cell in known))


def checked_units(units: object, name: str) -> str:
    """Those that a user gave to something."""
    if not isinstance(units, str):
        raise InputError(f"The units of {name!r} must be text, such as 'mm', but are {units!r:.60}.")
    return as_units(units)


def split_units(name: str) -> tuple[str, str]:
    """A name such as "depth [mm]" or "T (K)" without its units, and those."""
    parts = _IN_NAME.fullmatch(name)
    return (parts[1], as_units(parts[2] or parts[3] or parts[4])) if parts else (name, "")


def with_units(name: str, units: str) -> str:
    """What heads an axis or a column."""
    bare, own = split_units(name)
    if units in ("", own):
        return name
    # The A of "speed[A]" may be an experiment, and not amperes.
    return f"{bare if name[len(bare) :].startswith(' ') else name} [{units}]"


def units_attribute(units: str | None) -> dict[str, str]:
    """The attributes by which xarray and netCDF know a variable's units."""
    return {"units": units} if units else {}


def listed_units(units: Units) -> str:
    """The units that some outputs share, or else such as "drag: N; lift: kN"."""
    if len(set(units.values())) == 1:
        return next(iter(units.values()))
    return "; ".join(f"{name}: {own}" for name, own in units.items() if own)


def units_in(array: Any, output: str = "") -> str:
    """One output's, from the attribute of an array that has `listed_units`, or of a part of one."""
    text = str(array.attrs.get("units", ""))
    return f"; {text}".partition(f"; {output}: ")[2].partition("; ")[0] if ": " in text else text


def units_for(quantity: str, units: Units) -> str:
    """Those of an input or an output, or of such as "velocity[shot 1]", "stress(0.5)" or "worst(max(stress))"."""
    while quantity not in units and (parts := _SAME_UNITS.fullmatch(quantity)):
        quantity = next(filter(None, parts.groups())).strip()
    return units.get(quantity, "")


def heading(quantity: str, units: Units) -> str:
    """A quantity with its units, for an axis or a column."""
    return with_units(quantity, units_for(quantity, units))


def stated_units(content: Any) -> Units:
    """What the attribute "units" says: a dict by name for a table, or text for a Series or an xarray variable."""
    if isinstance(content, dict):
        named = (value.rename(str(name)) for name, value in content.items() if hasattr(value, "name"))
        return {name: units for value in named for name, units in stated_units(value).items()}
    if not isinstance(content, pd.DataFrame | pd.Series) and not is_xarray(content):
        return {}
    variables = getattr(content, "variables", content.coords) if is_xarray(content) else {}
    found = {
        name: {"M": DAYS, "m": SECONDS}.get(one.dtype.kind, one.attrs.get("units"))
        for name, one in variables.items()
    }
    if isinstance(given := content.attrs.get("units"), Mapping):
        found |= given
    elif not isinstance(content, pd.DataFrame | Mapping):
        names = (
            content["output"].values
            if is_xarray(content) and "output" in content.dims
            else [content.name or "y"]
        )
        found |= {name: units_in(content, name) for name in names}
    return {tidy(name): as_units(units) for name, units in found.items() if isinstance(units, str | bytes)}
