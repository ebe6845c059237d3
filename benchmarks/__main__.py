"""Runs the benchmarks that are named, or all of them, one at a time."""

import os
import platform
import re
import subprocess
import sys
from pathlib import Path

from benchmarks.rig import report

NAMES = "chain speech urgent failover loss burst answers history queue evacuees flood oneseg dongle"

if unknown := set(sys.argv[1:]) - set(NAMES.split()):
    sys.exit(f"there is no benchmark {', '.join(unknown)}; there are: {NAMES}")
model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
report("machine", cpu=model and model[1], cores=os.cpu_count(), python=platform.python_version())
failed = [
    name
    for name in sys.argv[1:] or NAMES.split()
    if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode
]
sys.exit(f"did not finish: {', '.join(failed)}" if failed else 0)
