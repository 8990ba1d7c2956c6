"""Run the command line as a user would."""

import subprocess
import sys

COMMAND = [sys.executable, "-m", "mcsim"]

DESIGN = """name = "small"
seed = 3
replications = 6

[dgp]
kind = "anhs"
n = 3000
r2_vz = 0.3

[estimators.raw]
kind = "raw"

[inference]
bootstrap = 20
"""


def mcsim_command(*arguments, expect=0, **keys):
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=600, **keys
    )
    assert done.returncode == expect, done.stderr
    if expect == 2:
        assert "Traceback" not in done.stderr
    return done


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
