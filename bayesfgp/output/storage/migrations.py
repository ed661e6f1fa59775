"""Bringing the objects of an older format up to the current one. Each step changes their list in place."""

from collections.abc import Callable
from typing import Any

Objects = list[dict[str, Any]]
_ON_GRADIENTS = "The values contradict some gradients"
_ROUNDING = 0.02  # two draws in 96


def _add(objects: Objects, kind: str, **fields: Any) -> dict[str, int]:
    objects.append({"class": kind, "fields": fields})
    return {"object": len(objects) - 1}


def _fields(objects: Objects, reference: dict[str, int]) -> dict[str, Any]:
    return objects[reference["object"]]["fields"]


def _covariance(objects: Objects, kernel: Any, space: Any, floor: float, local: bool) -> dict[str, Any]:
    """Format 1's product held the nugget too, and `local` stood for the priors that go with a trend along curves."""
    lengths = {"shorter": 1.5, "spread": 0.8} if local else {"shorter": 0.0, "spread": 1.7}
    nugget = {"mean": -6.0, "sd": 5.0} if local else {"mean": -12.0, "sd": 4.0}
    product = _add(objects, "Product", kernel=kernel, margin=0.0, **lengths)
    signal = _add(objects, "Sum", space=space, products={"tuple": [product]})
    return {"signal": signal, "noise": _add(objects, "Noise", floor=floor, **nugget)}


def _weigh_as_used(models: list[dict[str, Any]]) -> None:
    """Predictions count each draw once. With few draws, format 1 could state quite other weights than that gives."""
    counts = [model["fill"]["shape"][0] for model in models]
    shares = [count / sum(counts) for count in counts]
    if any(
        abs(model.get("weight", 1) - share) > _ROUNDING for model, share in zip(models, shares, strict=True)
    ):
        for model, share in zip(models, shares, strict=True):
            model["weight"] = share


def _from_1(objects: Objects) -> None:
    for entry in list(objects):
        kind, fields = entry["class"], entry["fields"]
        if kind == "Product":
            entry.update({"class": "Covariance", "fields": _covariance(objects, **fields)})
        elif kind == "Transform":  # one served all the outputs
            scale = _add(objects, {"none": "Scale", "log": "Log"}[fields["name"]])
            entry.update({"class": "Scales", "fields": {"each": {"tuple": [scale]}}})
        elif kind == "Posterior":
            fields["scales"] = fields.pop("transform")
        elif kind == "Fit":  # each model's description stood apart from its draws; constant outputs had none
            members = _fields(objects, fields["posterior"])["members"]["tuple"]
            for choice, member in zip(fields.pop("choices")["tuple"], members, strict=False):
                _fields(objects, member).update(_fields(objects, choice))
            _weigh_as_used([_fields(objects, member) for member in members])


def _spell_out(objects: Objects, options: dict[str, Any], fitted_structure: Any) -> None:
    """Up to format 2, some options turned off other steps. Stating that keeps the model for any further fit."""
    structure = options["structure"] and _fields(objects, options["structure"])
    is_bayesian = options["method"] not in ("reml", "ml", "cv")
    is_tailored = not is_bayesian or any(options[name]["dict"] for name in ("priors", "fixed", "bounds"))
    is_stated = is_tailored or options["kernel"] is not None
    if is_stated or options["trend"] != "constant":
        options["transform"] = "none" if options["transform"] == "auto" else options["transform"]
        options["support"] = options.get("support") or {"tuple": [None, None]}
    if is_stated or (structure and structure.get("smooth")):
        noise = options.get("noise", "auto")
        options.update(regimes=False, widen=False, noise="constant" if noise == "auto" else noise)
    if is_tailored:
        options["kernel"] = options["kernel"] or _add(objects, "Matern", nu=2.5, warp=is_bayesian)
        options["structure"] = options["structure"] or fitted_structure


def _from_2(objects: Objects) -> None:
    for entry in list(objects):
        kind, fields = entry["class"], entry["fields"]
        if kind == "Member":
            for pair in (pair for sample in fields["samples"]["tuple"] for pair in sample["dict"]):
                pair[0] = "switches" if pair[0] == "gates" else pair[0]
        elif kind == "Fit":
            heaviest = _fields(objects, _fields(objects, fields["posterior"])["members"]["tuple"][0])
            _spell_out(objects, _fields(objects, fields["options"]), heaviest.get("structure"))
            # Its notes were bare sentences, among which the report found one by its first words.
            remarks = [
                _add(
                    objects,
                    "Remark",
                    topic="gradients" if text.startswith(_ON_GRADIENTS) else "model",
                    text=text,
                )
                for text in fields.pop("notes")["tuple"]
            ]
            fields["remarks"] = {"tuple": remarks}


def _from_3(objects: Objects) -> None:
    for fields in [
        entry["fields"] for entry in objects if entry["class"] == "Result"
    ]:  # each was of one experiment
        own = {name: fields.pop(name) for name in ("fit", "field", "with_discrepancy", "pooled", "factors")}
        fields["parts"] = {"tuple": [_add(objects, "Experiment", name="", **own)]}
        fields["owners"] = {"tuple": [fields["owners"]]}


def _from_4(objects: Objects) -> None:
    """Fidelities could stand apart within one model. No fit makes that now, so an update must choose anew."""
    if any(entry["class"] == "Sum" and not entry["fields"].get("is_linked", True) for entry in objects):
        for entry in objects:
            if entry["class"] == "Fit":
                entry["fields"]["chosen_on"] = 0


def _from_5(objects: Objects) -> None:
    """Format 6 only adds: units, and a calibration's priors in words. Both may be lacking."""


def _from_6(objects: Objects) -> None:
    """Format 7 only adds: the widening towards corners, and a calibration's own subset of very many runs."""


def _from_7(objects: Objects) -> None:
    """Format 8 only adds: a kernel's second term, for finer detail."""


_STEPS: dict[int, Callable[[Objects], None]] = dict(
    enumerate((_from_1, _from_2, _from_3, _from_4, _from_5, _from_6, _from_7), 1)
)
FORMAT_VERSION = max(_STEPS) + 1


def migrate(objects: Objects, version: int) -> None:
    """Update objects that were written in this `version` of the format."""
    for step in range(version, FORMAT_VERSION):
        _STEPS[step](objects)
