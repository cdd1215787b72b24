import os
import pty
import subprocess
import sys
from contextlib import suppress

from support import BIN, lists, write_lists

TWO_TASKS = """
import os, time
from pathlib import Path
from startracker_ros.base import algebra
from startracker_ros.cli.prepare import ahead
from startracker_ros.jobs.preparation import Task

def work(name, other):
    algebra.turn(algebra.np.eye(3), (0.1, 0.2, 0.3))
    with open(name, "a") as file:
        file.write("once")
    deadline = time.monotonic() + 60
    while len(os.sched_getaffinity(0)) > 1 and not Path(other).exists():
        assert time.monotonic() < deadline, "the tasks did not run side by side"
        time.sleep(0.01)
    time.sleep(0.5)

for _ in range(2):
    ahead([Task("a", lambda: work("a", "b")), Task("b", lambda: work("b", "a"))])
"""


def test_after_prepare_no_subcommand_compiles_or_builds_anything(tmp_path):
    def said(*arguments):
        result = subprocess.run(
            [BIN / "startracker", *map(str, arguments)], cwd=tmp_path, capture_output=True, text=True
        )
        assert result.returncode < 2, result.stderr
        return result.stderr

    said("prepare")
    stars = write_lists(tmp_path / "stars.csv", lists(1))
    errors = [
        said("simulate", "--output", "cheap.mcap", "--size", "640x480", "--duration", 3, "--set", "sim_rig=cheap"),
        said("replay", "cheap.mcap", "--exposure", 0.01, "--every-sample"),
        said("solve", "cheap.mcap", "--exposure", 0.01, "--annotate", "named"),
        said("solve", stars, "--size", "2048x2048"),
    ]
    assert "first use" not in "".join(errors)


def test_a_first_run_compiles_side_by_side_under_a_bar_and_the_next_does_not(tmp_path):
    terminal, line = pty.openpty()
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels"), "TERM": "xterm"}
    with subprocess.Popen([sys.executable, "-c", TWO_TASKS], cwd=tmp_path, env=environment, stderr=line) as process:
        os.close(line)
        shown = b""
        with suppress(OSError):  # which is how a terminal ends
            while more := os.read(terminal, 4096):
                shown += more
        os.close(terminal)
    assert process.returncode == 0, shown
    assert b"functions" in shown and b"0/2" in shown
    assert [(tmp_path / name).read_text() for name in "ab"] == ["once", "once"]
    assert list((tmp_path / "kernels").rglob("*-turn-*.nbc"))
