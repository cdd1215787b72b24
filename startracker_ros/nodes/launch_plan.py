"""Works out a launch's nodes and parameters. `ros2 launch` runs on the system's Python, which lacks our libraries."""

import json
import sys
from pathlib import Path

from ..base.errors import InputError
from ..formats.config import read_config
from ..jobs.plan import node_parameters


def main() -> int:
    """A request as JSON on standard input, and each role's parameters on standard output."""
    request = json.load(sys.stdin)
    try:
        sections = read_config(Path(request["config"]), request["namespace"])
        print(json.dumps(node_parameters(sections, request["overrides"])))
    except (InputError, OSError) as error:
        print(error, file=sys.stderr)
        return 2
    return 0
