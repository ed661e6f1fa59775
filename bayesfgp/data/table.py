import os
from typing import Any

import pandas as pd

from bayesfgp.data.frames import to_frame


def read_table(source: Any) -> pd.DataFrame:
    frame = (
        pd.read_csv(source, float_precision="round_trip")
        if isinstance(source, str | os.PathLike)
        else to_frame(source)
    )
    if isinstance(frame.columns, pd.RangeIndex):
        frame.attrs["unnamed"] = True
        frame.columns = [f"x{k + 1}" for k in range(frame.shape[1])]
    frame.columns = [str(c) for c in frame.columns]
    return frame
