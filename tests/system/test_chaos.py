"""The short form of `make chaos`."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.chaos import faults


@pytest.mark.timeout(420)
def test_forty_faults_lose_double_and_revive_nothing(tool):
    tool("gcc")
    if os.geteuid():
        pytest.skip("only root may mount the disks that are filled")
    command = [sys.executable, "-m", "tests.chaos", "--faults", "40"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[2])
    assert done.stdout, done.stderr
    outcome = json.loads(done.stdout)
    assert (outcome["broken"], len(outcome["faults"])) == ({}, len(faults.FAULTS))
