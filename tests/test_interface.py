"""A program written against a release keeps working: its names, arguments and flags are all still there."""

import json
from pathlib import Path

import pytest

from tests import interface

RELEASES = {
    path.stem: json.loads(path.read_text("utf-8"))
    for path in sorted((Path(__file__).parent / "fixtures").glob("interface_*.json"))
}


# Defaults that now stand for a choice, in which the released one is still an option.
NEW_DEFAULTS = {("sampler", "'nuts'"): "'auto'", ("trend", "'constant'"): "'auto'"}


def today(name, *default):
    return [NEW_DEFAULTS.get((name.removeprefix("--"), one), one) for one in default]


def breaks(old, new):
    """Why a call that suited the `old` arguments may not suit the `new`."""
    old = [[name, kind, *today(name, *default)] for name, kind, *default in old]
    positional = [one for one in old if "POSITIONAL" in one[1]]
    if new[: len(positional)] != positional:
        return "positional arguments changed"
    if any(one not in new for one in old):
        return "an argument was removed, or its default changed"
    if any(len(one) == 2 and not one[1].startswith("VAR") for one in new if one not in old):
        return "a new argument is required"
    return None


@pytest.mark.parametrize(
    "new",
    [
        [["b", "POSITIONAL_OR_KEYWORD"], ["c", "KEYWORD_ONLY", "1"]],
        [["a", "POSITIONAL_OR_KEYWORD"], ["c", "KEYWORD_ONLY", "2"]],
        [["a", "POSITIONAL_OR_KEYWORD"], ["c", "KEYWORD_ONLY", "1"], ["d", "KEYWORD_ONLY"]],
    ],
)
def test_the_comparison_notices_a_break(new):
    assert breaks([["a", "POSITIONAL_OR_KEYWORD"], ["c", "KEYWORD_ONLY", "1"]], new)


@pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")
@pytest.mark.parametrize("release", RELEASES)
def test_every_released_name_keeps_its_arguments(release):
    now, released = interface.names(), RELEASES[release]["names"]
    assert sorted(released.keys() - now.keys()) == []
    found = {name: breaks(old, now[name]) for name, old in released.items()}
    assert {name: why for name, why in found.items() if why} == {}


@pytest.mark.parametrize(
    ("release", "name"), [(key, name) for key in RELEASES for name in RELEASES[key]["commands"]]
)
def test_every_released_command_keeps_its_flags(release, name):
    old, new = RELEASES[release]["commands"][name], interface.commands()[name]
    assert len(new["arguments"]) >= len(old["arguments"])
    for (before, was_required), (after, is_required) in zip(old["arguments"], new["arguments"], strict=False):
        assert after == before and is_required <= was_required
    assert not any(required for _, required in new["arguments"][len(old["arguments"]) :])
    assert old["flags"].keys() <= new["flags"].keys()
    # A flag that had to be given may gain a default, since every working command has it.
    assert all(
        today(flag, default)[0] in ("required", new["flags"][flag]) for flag, default in old["flags"].items()
    )
    assert "required" not in [new["flags"][flag] for flag in new["flags"].keys() - old["flags"].keys()]
