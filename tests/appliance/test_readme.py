"""The README's commands, as a newcomer types them."""

import contextlib
import json
import os
import re
import signal
import subprocess
from pathlib import Path

from noroshi.appliance.client import Client
from noroshi.appliance.town import wait_for

ROOT = Path(__file__).parents[2]


def test_every_command_of_the_readme_works(tmp_path, tool):
    tool("make")
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
    first, *others = (line.partition("#")[0].strip() for line in "".join(blocks).splitlines())
    others.remove("make test")  # which is what is running
    for name in "Makefile", ".venv", "noroshi":
        (tmp_path / name).symlink_to(ROOT / name)
    # All that the demo needs is installed already.
    given = os.environ | {"MAKEFLAGS": "", "ARGS": ""}
    # As a script would start it in the background, with SIGINT ignored.
    command = ["sh", "-c", f"trap '' INT; exec {first} --assume-old=.venv/speech"]
    with subprocess.Popen(
        command, cwd=tmp_path, env=given, stdout=subprocess.PIPE, start_new_session=True
    ) as demo:
        try:
            wait_for((described := tmp_path / "noroshi-demo" / "demo.json").exists, "the demo", 120)
            for line in others:
                done = subprocess.run(
                    line, shell=True, cwd=tmp_path, capture_output=True, text=True
                )
                assert done.returncode == 0, (line, done.stdout, done.stderr)
            site = json.loads(described.read_text())["sites"]["shelter-1"]
            shelter = Client(site["url"], site["token"])
            said = re.findall(r"--text (\S+)", "\n".join(others))
            wait_for(
                lambda: all(one.encode() in shelter.fetch("/signage") for one in said), "the alerts"
            )
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(demo.pid, signal.SIGINT)
            demo.stdout.read()
    assert len(said) >= 2
