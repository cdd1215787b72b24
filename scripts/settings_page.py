"""Print docs/settings.md from the settings' declarations."""

from startracker_ros.formats.config import NodeSettings
from startracker_ros.settings import Settings

INTRODUCTION = """# Settings

A setting has one name everywhere: a node's parameter, a line of a config, `--set NAME=VALUE`, and a keyword of
`Tracker`. Nodes read theirs at `configure`. `python scripts/settings_page.py` prints this page.
"""


def page() -> str:
    lines = [INTRODUCTION]
    for title, group in (("The tracker", Settings), ("The nodes only", NodeSettings)):
        lines += [f"## {title}\n", "| Name | Default | Unit | Allowed | Nodes | Meaning |", "|---" * 6 + "|"]
        for name, (default, rule) in group.rules().items():
            shown = f"`{str(list(default) if isinstance(default, tuple) else default).lower()}`" * (default != "")
            cells = f"`{name}`", shown, rule.unit, rule.allowed, ", ".join(rule.nodes), rule.description
            lines.append(f"| {' | '.join(cells)} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    print(page(), end="")
