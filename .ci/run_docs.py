"""Run the Python blocks of the README and of every page of the manual, each page in an empty folder."""

import contextlib
import io
import os
import re
import sys
import tempfile
import time
import traceback
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def run(page: Path) -> bool:
    """Whether the page's blocks ran, one after another."""
    text, names, printed, start = (
        page.read_text(encoding="utf-8"),
        {"__name__": "page"},
        io.StringIO(),
        time.monotonic(),
    )
    blocks = list(re.finditer(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        try:
            with contextlib.redirect_stdout(printed):
                for block in blocks:
                    # Blank lines in front make a traceback name the page's own line.
                    exec(compile("\n" * text.count("\n", 0, block.start(1)) + block[1], page, "exec"), names)
        except Exception:
            print(printed.getvalue(), traceback.format_exc(), sep="\n")
            return False
    if blocks:
        print(
            f"{page.relative_to(ROOT)}: {len(blocks)} blocks ran in {time.monotonic() - start:.0f} s",
            flush=True,
        )
    return True


if __name__ == "__main__":
    os.environ["MPLBACKEND"] = "Agg"
    pages = [Path(name).resolve() for name in sys.argv[1:]] or [
        ROOT / "README.md",
        *sorted(ROOT.glob("docs/**/*.md")),
    ]
    sys.exit(0 if all(list(map(run, pages))) else 1)
