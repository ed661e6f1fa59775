import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import bayesfgp as bf
from bayesfgp.inference.samplers.density import ModelDensity

LOADS = np.array([0.3, 1.4])


def function(inputs, outputs):
    return pytensor.function(inputs, outputs, mode=pytensor.compile.Mode("py", None))


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("trend", {"noise": False}),
        ("constant", {}),
        ("several", {}),
        ("basis", {"index": [0.1, 1.3]}),
        ("truncated", {}),
        ("white noise", {}),
        ("map", {}),
        ("log curves", {}),
    ],
)
def test_it_equals_predict_and_has_its_gradient(kit, kind, options, rng):
    emulator, theta, at = kit.fitted(kind), pt.dvector(), np.array([0.4, 0.7, 2.2])
    mean, variance = emulator.expression({"load": LOADS, "a": theta[:2], "b": theta[2]}, **options)
    expected = emulator.predict({"load": LOADS, "a": at[:2], "b": at[2]}, **options)
    weights = rng.standard_normal((2, *expected.mean.shape))
    total = pt.sum(weights[0] * mean + weights[1] * variance)
    run = function([theta], [mean, variance, total, pt.grad(total, theta)])
    np.testing.assert_allclose(run(at)[0], expected.mean, rtol=1e-8)
    np.testing.assert_allclose(run(at)[1], expected.sd**2, rtol=1e-6)
    numeric = [(run(at + step)[2] - run(at - step)[2]) / 2e-5 for step in 1e-5 * np.eye(3)]
    np.testing.assert_allclose(run(at)[3], numeric, rtol=1e-4, atol=1e-6)


@pytest.mark.compiles
def test_it_compiles_inside_a_model(kit):
    emulator = kit.fitted("scalar")
    with pm.Model() as model:
        mean, variance = emulator.expression({"load": 1.0, "a": pm.Flat("a"), "b": 2.0})
        pm.Potential("both", mean + 10 * variance)
    near = emulator.predict({"load": 1.0, "a": 0.4 + np.array([0, 1e-5, -1e-5]), "b": 2.0})
    expected, (value, gradient) = (near.mean + 10 * near.sd**2).values, ModelDensity(model)(np.array([0.4]))
    assert mean.ndim == 0 and value == pytest.approx(expected[0])
    assert gradient[0] == pytest.approx((expected[1] - expected[2]) / 2e-5, rel=1e-4)


def test_each_expression_names_its_data_as_nutpie_needs(kit):
    means = [kit.fitted("scalar").expression({"load": 1.0, "a": pt.dscalar(), "b": 2.0})[0] for _ in range(2)]
    names = [
        v.name for v in pytensor.graph.graph_inputs(means) if isinstance(v, pytensor.compile.SharedVariable)
    ]
    assert len(set(names)) == 2 and all(names)


def test_what_cannot_be_differentiated_is_refused(kit):
    a = pt.dscalar()
    with pytest.raises(bf.InputError, match="'wave'"):
        kit.fitted("function").expression({"load": 1.0, "a": a, "b": 2.0})
    with pytest.raises(bf.InputError, match="no column for 'b'"):
        kit.fitted("scalar").expression({"load": 1.0, "a": a})
    with pytest.raises(bf.InputError, match="as a dict"):
        kit.fitted("scalar").expression(pt.dvector())
    slope = pt.grad(kit.fitted("scalar").expression({"load": 1.0, "a": a, "b": 2.0})[0], a)
    with pytest.raises(pytensor.gradient.NullTypeGradError):
        pt.grad(slope, a)
