"""Draw readme.png beside this file. From the repository's root: python -m docs.figures.readme"""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

import bayesfgp as bf

TIME = np.linspace(0, 4, 41)
SPACE = {"stiffness": (2, 12), "damping": (0.2, 1.5), "load": (0.8, 1.2)}


def deflection(runs: pd.DataFrame) -> np.ndarray:
    """A damped spring's response to a sudden load."""
    stiffness, damping, load = (runs[name].to_numpy()[:, None] for name in SPACE)
    frequency = np.sqrt(stiffness - damping**2 / 4)
    swing = np.cos(frequency * TIME) + damping / (2 * frequency) * np.sin(frequency * TIME)
    return load * (1 - np.exp(-damping * TIME / 2) * swing)


def main() -> None:
    runs, new = bf.design.create(SPACE, 14, seed=1), bf.design.create(SPACE, 2, seed=2)
    outputs = {"deflection": deflection(runs)}
    em = bf.fit(runs, outputs, index={"time": TIME}, space=SPACE, method="laplace", seed=1)

    figure = Figure(figsize=(11, 3.3), layout="constrained")
    left, middle, right = figure.subplots(1, 3, gridspec_kw={"wspace": 0.06})
    bf.plots.curves(em, ax=left)
    bf.plots.curves(em.validate(new, {"deflection": deflection(new)}), ax=middle)
    bf.plots.sobol_by_output(em.sobol(), ax=right)
    titles = ("14 runs of a simulator", "Two new runs, with 95% bands", "Which input matters when")
    for ax, title in zip(figure.axes, titles, strict=True):
        ax.set_title(title, loc="left", pad=20, fontweight="bold", fontsize=11)
    path = Path(__file__).with_suffix(".png")
    figure.savefig(path, dpi=140)
    Image.open(path).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


if __name__ == "__main__":
    main()
