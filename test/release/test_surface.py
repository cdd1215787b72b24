"""All that release 0.1.0 made public is still there. More may be added."""

import json
from pathlib import Path

import pytest
from release import surface
from support import ROOT

FIXTURES = Path(__file__).parent / "0.1.0"
RELEASED = json.loads((FIXTURES / "surface.json").read_text())


def lost(released, present):
    """The released entries of each group that the present group lacks."""
    return [(group, entry) for group in released for entry in released[group] if entry not in present.get(group, ())]


def test_no_released_message_has_changed():
    present = surface.messages(ROOT)
    assert {name: present.get(name) for name in RELEASED["messages"]} == RELEASED["messages"]


def test_every_subcommand_keeps_its_flags_and_their_choices():
    present = surface.flags()
    assert lost(RELEASED["flags"], present) == []
    for command, flags in RELEASED["flags"].items():
        limited = {flag: choices for flag, choices in flags.items() if present[command][flag]}
        assert lost(limited, present[command]) == [], command


def test_every_setting_keeps_its_default_its_nodes_and_at_least_its_range():
    present = surface.settings()
    assert RELEASED["settings"].keys() <= present.keys()
    for name, old in RELEASED["settings"].items():
        new = present[name]
        assert (new["default"], type(new["default"])) == (old["default"], type(old["default"])), name
        assert set(old["nodes"]) <= set(new["nodes"]), name
        if new["choices"]:
            assert old["choices"], name
            assert set(old["choices"]) <= set(new["choices"]), name
        if new["limits"]:
            assert old["limits"], name
            assert new["limits"][0] <= old["limits"][0] <= old["limits"][1] <= new["limits"][1], name


def test_the_python_names_remain():
    assert lost(RELEASED["names"], surface.names()) == []


@pytest.mark.parametrize("function", RELEASED["arguments"])
def test_a_released_call_still_fits(function):
    old, new = RELEASED["arguments"][function], surface.arguments()[function]
    assert new["positional"][: len(old["positional"])] == old["positional"]
    assert set(old["keyword"]) <= {*new["positional"], *new["keyword"]}
    assert set(new["required"]) <= set(old["required"])


def test_the_executables_remain():
    assert lost(RELEASED["executables"], surface.executables(ROOT)) == []


def test_the_launch_files_keep_their_arguments_and_need_no_new_one():
    present = surface.launch_arguments(ROOT)
    for file, old in RELEASED["launch_arguments"].items():
        assert old.items() <= present[file].items(), file
        assert {name for name, default in present[file].items() if default is None} <= old.keys(), file


def test_json_keeps_its_keys_and_a_csv_gains_columns_only_at_its_end(cli, tmp_path):
    def first_answer(*arguments):
        result = cli(*arguments)
        assert result.status == 0, result.err
        return result.answers and result.answers[0]

    present = surface.outputs(first_answer, FIXTURES, tmp_path)
    assert lost(RELEASED["json_keys"], present["json_keys"]) == []
    for name, columns in RELEASED["csv_columns"].items():
        assert present["csv_columns"][name][: len(columns)] == columns
