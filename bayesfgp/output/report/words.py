"""Numbers and lists as they read in a sentence."""

import numpy as np
import pandas as pd


def number(value: float, digits: int = 3) -> str:
    """A few significant digits, with an exponent only if the number is huge or tiny. NaN is a dash."""
    if np.isnan(value):
        return "–"
    rounded = float(f"{value:.{digits}g}")
    text = f"{rounded:,.0f}" if 10 ** min(digits, 4) <= abs(rounded) < 1e9 else f"{rounded:.{digits}g}"
    return text.replace("-", "−")


def digits_for(lower: float, upper: float) -> int:
    """Enough significant digits to tell two numbers apart."""
    size = max(abs(lower), abs(upper))
    if not 0 < upper - lower < np.inf:
        return 4
    return int(np.clip(np.ceil(1.8 + np.log10(size / (upper - lower))), 3, 12))


def span(lower: float, upper: float) -> str:
    digits = digits_for(lower, upper)
    return f"{number(lower, digits)} to {number(upper, digits)}" if upper > lower else number(lower, 6)


def percent(share: float) -> str:
    """A share that is rounded neither up to 100% nor down to 0%."""
    if np.isnan(share):
        return "–"
    if 0.9995 <= share < 1 or 0 < share < 0.005:
        return "over 99.9%" if share > 0.5 else "under 1%"
    return (f"{share:.1%}" if 0.99 <= share < 1 else f"{share:.0%}").replace("-", "−")


def percents(lower: float, upper: float) -> str:
    return " to ".join(dict.fromkeys([percent(lower), percent(upper)]))


def cell(value: object) -> str:
    """An input's value, for a table."""
    return "absent" if pd.isna(value) else number(value, 4) if isinstance(value, float) else str(value)
