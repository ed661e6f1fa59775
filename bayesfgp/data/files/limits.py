"""How much data is accepted. Each limit is checked before the memory is asked for."""

import math
from pathlib import Path

from bayesfgp.support.errors import InputError
from bayesfgp.support.memory import check_memory

# These keep a fit within the memory of a workstation, and catch a table that is the wrong way round.
MAX_RUNS = 500_000  # even with neighbours, a fit's time and memory grow in proportion to the runs
MAX_OUTPUTS = 100_000  # every draw of every prediction holds this many means and scales
MAX_INPUTS = 1_000  # each has a length scale to be searched for and sampled
MAX_CELLS = 50_000_000  # 400 MB of reals, of which reading makes a few copies
MAX_FIELD = 5_000_000  # values a run. Fields are fitted on some of their nodes, and so may be larger.
MAX_FILE_BYTES = 2**30  # about that many cells as text, at 20 characters each


def check_runs(runs: int) -> None:
    """Refuse more runs than can be fitted."""
    if runs > MAX_RUNS:
        raise InputError(
            f"There are {runs:,} runs, and the limit is {MAX_RUNS:,}. Fit a space-filling subset of at most that many."
        )


def check_inputs(inputs: int) -> None:
    """Refuse more input columns than can be fitted."""
    if inputs > MAX_INPUTS:
        raise InputError(
            f"There are {inputs:,} input columns, and the limit is {MAX_INPUTS:,}. Check that each row is "
            "one run, and give a finely sampled curve as one Functional input."
        )


def check_size(runs: int, outputs: int) -> None:
    """Refuse a table of outputs that is too large, saying what would fit."""
    allowed = max(1, min(MAX_OUTPUTS, MAX_CELLS // max(runs, 1)))
    if outputs > allowed:
        raise InputError(
            f"There are {outputs:,} outputs a run, and with {runs:,} runs the limit is {allowed:,} (at most "
            f"{MAX_OUTPUTS:,} outputs and {MAX_CELLS:,} values). Keeping one point in "
            f"{math.ceil(outputs / allowed):,} would fit. A field may have more, if `index` is a table of its nodes."
        )


def check_field(runs: int, values: int) -> None:
    """Refuse fields that are too large. A fit holds them as given, on their scale, and as shapes."""
    cure = "Fit fewer fields or times at once, or write the results on a coarser mesh."
    if values > MAX_FIELD:
        raise InputError(f"The fields have {values:,} values a run, and the limit is {MAX_FIELD:,}. {cure}")
    check_memory(3 * runs * values, f"Fitting {runs:,} runs of {values:,} values", cure)


def check_cells(source: str, cells: int) -> None:
    """Refuse a table or array, in a file, that has too many values."""
    if cells > MAX_CELLS:
        raise InputError(
            f"{source} holds about {cells:,} values, and the limit is {MAX_CELLS:,}. "
            f"Keeping one row or column in {math.ceil(cells / MAX_CELLS):,} would fit."
        )


def check_file(path: Path) -> None:
    """Refuse a path that is not a readable file of acceptable size."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        size = path.stat().st_size
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{path} is {size / 2**20:,.0f} MiB, and the limit is {MAX_FILE_BYTES / 2**20:,.0f} MiB. "
            "Keep fewer rows or columns, or save it as .npy or Parquet, which are smaller than text."
        )
