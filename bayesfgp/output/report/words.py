"""Numbers and lists as they read in a sentence."""

import numpy as np
import pandas as pd

GIVEN = 6  # digits of a number that the user gave


class Shown(str):
    """Text for a number, for an interval's two ends, or for both, whose `values` a CSV file gets in full."""

    values: tuple[float, ...]

    def __new__(cls, text: str, *values: float) -> "Shown":
        shown = super().__new__(cls, text)
        shown.values = tuple(map(float, values))
        return shown


def amount(text: str, units: str | None) -> str:
    return f"{text} {units}" if units else text


def number(value: float, digits: int = 3) -> str:
    """A few significant digits, with an exponent only if the number is huge or tiny. NaN is a dash."""
    if np.isnan(value):
        return Shown("–", value)
    rounded = float(f"{value:.{digits}g}")
    text = f"{rounded:,.0f}" if 10 ** min(digits, 4) <= abs(rounded) < 1e9 else f"{rounded:.{digits}g}"
    return Shown(text.replace("-", "−"), value)


def digits_for(lower: float, upper: float) -> int:
    """Enough significant digits to tell two numbers apart."""
    size = max(abs(lower), abs(upper))
    if not 0 < upper - lower < np.inf:
        return 4
    return int(np.clip(np.ceil(1.8 + np.log10(size / (upper - lower))), 3, 12))


def span(lower: float, upper: float) -> str:
    digits = digits_for(lower, upper)
    return Shown(
        f"{number(lower, digits)} to {number(upper, digits)}" if upper > lower else number(lower, 6),
        lower,
        upper,
    )


def with_interval(value: float, lower: float, upper: float) -> str:
    return Shown(f"{number(value, digits_for(lower, upper))} ({span(lower, upper)})", value, lower, upper)


def percent(share: float) -> str:
    """A share that is rounded neither up to 100% nor down to 0%."""
    if np.isnan(share):
        return Shown("–", share)
    if 0.9995 <= share < 1 or 0 < share < 0.005:
        return Shown("over 99.9%" if share > 0.5 else "under 1%", share)
    return Shown((f"{share:.1%}" if 0.99 <= share < 1 else f"{share:.0%}").replace("-", "−"), share)


def percents(lower: float, upper: float) -> str:
    return Shown(" to ".join(dict.fromkeys([percent(lower), percent(upper)])), lower, upper)


def cell(value: object, digits: int = 4) -> str:
    """An input's value, for a table."""
    return "absent" if pd.isna(value) else number(value, digits) if isinstance(value, float) else str(value)
