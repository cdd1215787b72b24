"""The docs' `startracker` commands and Python are run as written. Blocks marked `text` need hardware or ROS tools."""

import re
import runpy
import shlex
import subprocess

import pytest
from support import BIN, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, request):
    ran = 0
    for language, code in blocks(page):
        commands = [[BIN / "python", "-c", code]] if language == "python" else []
        for line in code.splitlines() if language == "sh" else []:
            if (words := shlex.split(line, comments=True))[:1] == ["startracker"]:
                commands.append([BIN / "startracker", *words[1:]])
        for command in commands:
            if command[1] == "run":
                user = request.getfixturevalue("user")
                user.run(*command[2:], cwd=tmp_path)
            else:
                result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
                assert result.returncode == 0, result.stdout + result.stderr
            ran += 1
    assert ran


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_settings_page_is_current():
    assert (ROOT / "docs/settings.md").read_text() == runpy.run_path(str(ROOT / "scripts/settings_page.py"))["page"]()


def test_every_reason_is_explained():
    source = "".join(path.read_text() for path in (ROOT / "startracker_ros").rglob("*.py"))
    reasons = set(re.findall(r'"((?:too_few|no|timed|needs|lost|bad)_[a-z_]+|rejected): ', source))
    assert len(reasons) >= 9
    assert [reason for reason in reasons if f"`{reason}`" not in (ROOT / "docs/limits.md").read_text()] == []
