"""What a release offered is still there. Never edit a release's record to make these pass."""

import json
import re
import runpy
from pathlib import Path

import pytest

import gause_bayes as gb

HERE = Path(__file__).parent
RELEASES = {path.stem: json.loads(path.read_text()) for path in HERE.glob("*.json")}


#: The defaults that have changed on purpose, each with an upgrade step in the changelog.
CHANGED_DEFAULTS = {"gb.Model": {"noise", "process_noise"}, "gb.fit_least_squares": {"intervals"}}


@pytest.fixture(scope="module")
def today():
    return runpy.run_path(str(HERE / "surface.py"))["surface"]()


def accepts_every_old_call(old, new):
    # The default of lv_optim is a function, which prints with its address.
    old, new = (json.loads(re.sub(r" at 0x\w+", "", json.dumps(each))) for each in (old, new))
    positional = [p for p in old if "POSITIONAL" in p[1]]
    takes_any = any(kind == "VAR_KEYWORD" for _, kind, _ in new)
    added = [p for p in new if p not in old]
    return (
        new[: len(positional)] == positional
        and all(p in new or (p[1] == "KEYWORD_ONLY" and takes_any) for p in old)
        and all(default is not None or kind.startswith("VAR") for _, kind, default in added)
    )


@pytest.mark.parametrize("release", RELEASES)
def test_every_name_takes_the_same_calls(release, today):
    old, new = RELEASES[release]["names"], today["names"]
    # A community's nonlinear terms are attributes of each instance, from the table of forms.
    community = gb.Community([1], [[-1]])
    gone = old.keys() - new.keys()
    assert not [n for n in gone if not hasattr(community, n.removeprefix("gb.Community."))]
    for name, changed in CHANGED_DEFAULTS.items():
        defaults = {parameter[0]: parameter[2] for parameter in new[name]}
        old = old | {name: [[x, k, defaults[x] if x in changed else d] for x, k, d in old[name]]}
    assert not [n for n in old if old[n] is not None and not accepts_every_old_call(old[n], new[n])]


@pytest.mark.parametrize("release", RELEASES)
def test_every_flag_is_there(release, today):
    for command, flags in RELEASES[release]["flags"].items():
        assert set(flags) <= set(today["flags"][command])


@pytest.mark.parametrize("release", RELEASES)
def test_every_variable_has_its_name_and_dimensions(release, today):
    old = RELEASES[release]["variables"]
    assert {name: today["variables"].get(name) for name in old} == old
