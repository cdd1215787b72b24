"""Describe the public interface of whichever `startracker_ros` is imported, in types that JSON can hold."""

import argparse
import dataclasses
import inspect
import json
import re
import runpy
import sys
from unittest.mock import MagicMock

import startracker_ros
from startracker_ros.cli.main import parser
from startracker_ros.formats.config import all_rules

# docs/conventions.md leaves these out of what is public.
_PRIVATE_FIELDS = {"spots", "matches", "focal", "learned"}
_METHODS = {
    "Camera": ("from_fov", "project", "unproject"),
    "Solution": ("as_dict",),
    "Tracker": ("solve", "solve_stars", "add_gyro", "track", "latest"),
}
_LAUNCH_MODULES = (
    "ament_index_python ament_index_python.packages launch launch.actions launch.events launch_ros launch_ros.actions "
    "launch_ros.event_handlers launch_ros.events launch_ros.events.lifecycle"
)


def plain(value):
    """As it would come back from a JSON file."""
    return json.loads(json.dumps(value, default=lambda other: other.tolist()))


def messages(root):
    """Each message's fields and constants, in order."""
    found = {}
    for path in sorted((root / "msg").glob("*.msg")):
        lines = (" ".join(line.partition("#")[0].split()) for line in path.read_text().splitlines())
        found[path.stem] = [line for line in lines if line]
    return found


def flags():
    """For each subcommand, the choices of each flag; an empty list where any value will do."""
    (commands,) = (action for action in parser()._actions if isinstance(action, argparse._SubParsersAction))
    return {
        name: {flag: list(action.choices or ()) for action in command._actions for flag in action.option_strings}
        for name, command in ({"": parser()} | commands.choices).items()
    }


def settings():
    return {
        name: plain({"default": default, "limits": rule.limits, "choices": rule.choices, "nodes": rule.nodes})
        for name, (default, rule) in all_rules().items()
    }


def arguments():
    """Of each public function: those that may be given by position, by keyword only, and that must be given."""
    functions = {name: getattr(startracker_ros, name) for name in ("Camera", "Tracker", "read_camera", "read_image")}
    for owner, names in _METHODS.items():
        functions |= {f"{owner}.{name}": getattr(getattr(startracker_ros, owner), name) for name in names}
    found = {}
    for name, function in functions.items():
        given = [
            each
            for each in inspect.signature(function).parameters.values()
            if each.name not in _PRIVATE_FIELDS and each.kind != each.VAR_KEYWORD
        ]
        found[name] = {
            "positional": [each.name for each in given if each.kind == each.POSITIONAL_OR_KEYWORD],
            "keyword": [each.name for each in given if each.kind == each.KEYWORD_ONLY],
            "required": [each.name for each in given if each.default is each.empty],
        }
    return found


def names():
    """The package's names, and those that its records hold."""
    found = {"startracker_ros": [name for name in startracker_ros.__all__ if getattr(startracker_ros, name)]}
    for record in (startracker_ros.Camera, startracker_ros.Solution):
        found[record.__name__] = [each.name for each in dataclasses.fields(record) if each.name not in _PRIVATE_FIELDS]
    found["Mode"] = [f"{mode.name}={mode.value}" for mode in startracker_ros.Mode]
    return found


def executables(root):
    """Those that pip installs, and those that colcon does."""
    scripts = (root / "pyproject.toml").read_text().partition("[project.scripts]")[2].partition("\n[")[0]
    cmake = (root / "CMakeLists.txt").read_text()
    nodes = re.search(r"foreach\(node ([^)]+)\)", cmake)[1].split()
    return {
        "pip": re.findall(r"^([\w-]+) = ", scripts, re.MULTILINE),
        "colcon": sorted({*nodes, *re.findall(r"^\s*install_executable\((\w+)", cmake, re.MULTILINE)}),
    }


def launch_arguments(root):
    """Each launch file's arguments and their defaults.

    `launch_ros` has no wheel, so the files are run against stand-ins that only note what is declared.
    """
    declared, stand_in = {}, MagicMock()

    class Argument:
        def __init__(self, name, default_value=None, **_):
            self.name, declared[name] = name, default_value

    stand_in.DeclareLaunchArgument, stand_in.get_package_share_directory = Argument, lambda _: "share"
    borrowed = [*_LAUNCH_MODULES.split(), "startracker_ros.nodes.launching"]
    real = {name: sys.modules.pop(name) for name in borrowed if name in sys.modules}
    sys.modules.update(dict.fromkeys(_LAUNCH_MODULES.split(), stand_in))
    found = {}
    try:
        for path in sorted((root / "launch").glob("*.launch.py")):
            declared.clear()
            runpy.run_path(str(path))["generate_launch_description"]()
            found[path.name] = dict(declared)
    finally:
        for name in borrowed:
            sys.modules.pop(name, None)
        sys.modules.update(real)
    return found


def outputs(run, fixtures, scratch):
    """The JSON keys and CSV columns of each subcommand. `run(*arguments)` gives the first object that it prints."""
    answers = {
        "solve": run("solve", fixtures / "frame.png", "--fov", 20, "--json"),
        "check": run("check", fixtures / "frame.png", "--fov", 20, "--json"),
        "replay": run("replay", fixtures / "flight.mcap.zstd", "--output", scratch / "replay.csv", "--json"),
        "calibrate": run(
            *("calibrate", fixtures / "survey.csv", "--size", "2592x1944", "--model", "explicit"),
            *("--output", scratch / "camera.yaml", "--json"),
        ),
    }
    run("simulate", "--output", scratch / "frames", "--size", "64x48", "--duration", 0.2)
    tables = {"replay": scratch / "replay.csv", "simulate": scratch / "frames" / "truth.csv"}
    return {
        "json_keys": {name: list(answer) for name, answer in answers.items()},
        "csv_columns": {name: path.read_text().splitlines()[0].split(",") for name, path in tables.items()},
    }
