"""Read, fit, save, load and report, which between them use every dependency."""

from pathlib import Path

import numpy as np

import bayesfgp as bf
from bayesfgp.cli import main

ball = bf.load_example("ball_drop")
ball.inputs.to_excel("inputs.xlsx", index=False)
ball.outputs.to_parquet("outputs.parquet")
emulator = bf.fit("inputs.xlsx", "outputs.parquet", method="nuts", kernel="matern52", seed=1)
emulator.save("emulator.nc")
loaded = bf.load("emulator.nc")
np.testing.assert_allclose(loaded.predict(ball.inputs).mean, emulator.predict(ball.inputs).mean)
assert loaded.trace.equals(emulator.trace)
assert loaded.loo().q2 > 0.9
try:
    main(["report", "emulator.nc"])
except SystemExit as end:
    assert not end.code
assert "Which inputs matter" in Path("emulator.html").read_text(encoding="utf-8")
