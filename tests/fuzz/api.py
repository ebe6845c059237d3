"""schemathesis, on one site that has every role."""

import contextlib
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from noroshi.appliance.town import Town
from tests.system.harness import draft

CHECKS = (
    "not_a_server_error,status_code_conformance,content_type_conformance,"
    "response_schema_conformance,ignored_auth,unsupported_method"
)


def survives():
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Town(Path(folder))) as town:
        aerial, roles = [town.free_address("udp")], ["backend", "town-hall", "station", "shelter"]
        site = town.add("all", roles, inputs=aerial, outputs=aerial, key_box="simulator")
        site.append("[speech]\nvoice = false\n[fleet]\n[check_in]\n[inputs]")
        town.start("all")
        site.wait_until("ok")
        command = [
            Path(sys.executable).with_name("schemathesis"),
            "run",
            f"{site.client.url}/api/v1/openapi.json",
        ]
        options = [
            "-H",
            f"Authorization: Bearer {site.client.token}",
            "--checks",
            CHECKS,
            "--seed",
            "1",
        ]
        hooks = {"SCHEMATHESIS_HOOKS": str(Path(__file__).with_name("hooks.py"))}
        hooks["ALERT"] = site.client.post("/api/v1/alerts", draft())["id"]
        command += [*options, "--max-examples", "300"]
        passed = subprocess.run(command, cwd=folder, env=os.environ | hooks).returncode == 0
        log = site.log.read_text("utf-8")
    print(
        log[log.find("Traceback") :][:3000]
        if "Traceback" in log
        else "api: no traceback in the log"
    )
    return passed and "Traceback" not in log
