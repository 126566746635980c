"""What several test files share."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference"
SWEEP = [sys.executable, "-m", "sweep"]


def command(*arguments, status=0):
    """Run `sweep` in a process of its own, and check its exit status."""
    done = subprocess.run([*SWEEP, *map(str, arguments)], capture_output=True, text=True, check=False)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done
