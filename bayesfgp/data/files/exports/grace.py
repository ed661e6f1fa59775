"""The .xvg files of GROMACS, which are written for the plotting program Grace."""

import re

from bayesfgp.data.files.exports.export import Export, preamble, under_header

_LABEL = re.compile(r'@\s*(xaxis\s+label|yaxis\s+label|title|s\d+\s+legend|legend\s+string\s+\d+)\s+"(.*)"')


def xvg(source: str, lines: list[str]) -> Export | None:
    """The first column has the label of the horizontal axis, and each other one its legend."""
    start = preamble(lines, ("#", "@"))
    if start == len(lines) or not any(
        re.match(r"@\s*(TYPE|title|[xy]axis|s\d|legend)\b", one) for one in lines[:start]
    ):
        return None
    labels = {found[1].split()[0]: found[2] for line in lines[:start] if (found := _LABEL.match(line))}
    legends = [found[2] for line in lines[:start] if (found := _LABEL.match(line)) and "legend" in found[1]]
    rows = [
        [] if line.startswith(("#", "@")) or line.strip() == "&" else line.split() for line in lines[start:]
    ]
    count = max(map(len, rows[:100])) - 1
    if len(legends) != count or len(set(legends)) < count:
        lone = labels.get("yaxis", "")
        legends = [lone if re.match(r"\w", lone) else labels.get("title") or "y"] if count == 1 else []
    names = [labels.get("xaxis") or "index", *(legends or (f"y{k + 1}" for k in range(count)))]
    return Export(under_header(names, start, rows), "\t")
