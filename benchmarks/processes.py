"""Measure in a fresh interpreter."""

import json
import os
import resource
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any


def call(
    module: str,
    function: str,
    *arguments: Any,
    environment: Mapping[str, str] | None = None,
) -> Any:
    """Call a function of a module in a new process. Arguments and result must be plain data."""
    code = f"import json, {module}; print(json.dumps({module}.{function}(*{arguments!r})))"
    return json.loads(run(code, environment).splitlines()[-1])


def run(code: str, environment: Mapping[str, str] | None = None) -> str:
    """What some code prints in a new process."""
    return subprocess.run(
        [sys.executable, "-c", code],
        cwd=Path(__file__).parents[1],
        env={**os.environ, **(environment or {})},
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    ).stdout


def peak_bytes() -> int:
    """The most memory that this process has held."""
    # On Linux, getrusage also counts the parent's peak from before this process began.
    status = Path("/proc/self/status")
    if status.exists():
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
