"""Execute the notebooks, failing on any error: at a small size by default, leaving the files as they are."""

import argparse
import os
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

HERE = Path(__file__).resolve().parent


def execute(path, *, small):
    """The notebook after a run in an empty folder, against the package beside this folder."""
    notebook = nbformat.read(path, as_version=4)
    search = os.pathsep.join(filter(None, [str(HERE.parent), os.environ.get("PYTHONPATH")]))
    environment = os.environ | {"BAYESFGP_SMALL": str(int(small)), "PYTHONPATH": search}
    environment.pop("MPLBACKEND", None)  # figures must come back inline
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(notebook, timeout=900, record_timing=False).execute(cwd=folder, env=environment)
    return notebook


def save(notebook, path):
    """Warnings and logs are left out, since they hold this machine's paths."""
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    notebook.metadata.pop("widgets", None)
    nbformat.write(notebook, path)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, help="by default, all")
    parser.add_argument("--save", action="store_true", help="run at full size, and store the outputs")
    options = parser.parse_args()
    for path in options.notebooks or sorted(HERE.glob("*.ipynb")):
        start = time.perf_counter()
        notebook = execute(path, small=not options.save)
        if options.save:
            save(notebook, path)
        print(f"{path.name}: {time.perf_counter() - start:.0f} s", flush=True)


if __name__ == "__main__":
    main()
