"""An urgent alert on an idle channel, and behind a 5 MB update and 40 alerts with speech."""

import base64
import contextlib
import json
import os
import tempfile
from pathlib import Path

from benchmarks.chain import build, delays, draft, summary
from noroshi.appliance.town import Town, wait_for

ALERTS = 40
SPEECH_BYTES = 45_000
# Only one is in force at a time, so that the urgent alerts do not stand in each other's way.
URGENT = {"urgent": True, "valid_for_s": 1}


def send_with(town, size, **fields):
    attachment = {
        "path": "a",
        "mime_type": "a/b",
        "data": base64.b64encode(os.urandom(size)).decode(),
    }
    body = draft(attachments=[attachment], valid_for_s=3600, **fields)
    return town.sites["hall"].client.post("/api/v1/alerts", body)["id"]


def main():
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Town(Path(folder))) as town:
        build(town)
        print(json.dumps({"channel": "idle", **summary(delays(town, ALERTS, **URGENT)[0])}))
        station = town.sites["station"].client
        send_with(town, 5_000_000, category="GeneralInformation", level=None)
        last = [send_with(town, SPEECH_BYTES) for _ in range(40)][-1]
        wait_for(lambda: station.alert(last), "the backlog")
        busy = summary(delays(town, ALERTS, **URGENT)[0])
        left_s = station.get("/api/v1/status")["readings"]["backlog_s"]
        print(json.dumps({"channel": "busy", **busy, "backlog_left_s": left_s}))


if __name__ == "__main__":
    main()
