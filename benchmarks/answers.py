"""Receipts from a whole fleet, each in a callback of its own, while alerts are being sent."""

import asyncio
import itertools
import json
import multiprocessing
import os
import ssl
import time

from benchmarks.rig import build, count, delays, draft, new_town, report, summary, timed, weights
from noroshi.actors.fleet.register import Keys
from noroshi.actors.keyring import Keyring
from noroshi.protocols.answer_back import Form, Kind, write_form

SECRET = "0123456789abcdef0123456789"
CONNECTIONS = 150


def heard(number, counter, keys, return_id):
    form = write_form(Form(Kind.RECEIPT, 1, counter, return_id), keys.of(f"home-{number}").forms)
    return {"device": f"{number:X}", "time": int(time.time()), "data": form.hex()}


def request(posted):
    body = json.dumps(posted)
    head = f"POST /sigfox/hall HTTP/1.1\r\nHost: a\r\nX-Noroshi-Secret: {SECRET}\r\n"
    return f"{head}Content-Length: {len(body)}\r\n\r\n{body}".encode()


def cloud(port, certificate, requests):
    """As lean as it can be, since it shares the cores."""
    tls, waiting = ssl.create_default_context(cafile=certificate), iter(requests)
    tls.check_hostname = False

    async def line():
        reader, writer = await asyncio.open_connection("127.0.0.1", port, ssl=tls)
        for one in waiting:
            writer.write(one)
            answer = await reader.readuntil(b"\r\n\r\n")
            assert answer.startswith(b"HTTP/1.1 204"), answer

    async def lines():
        await asyncio.gather(*(line() for _ in range(CONNECTIONS)))

    os.nice(5)
    asyncio.run(lines())


def measure(receivers, each):
    """With more than one each, they come a hundred to a callback."""
    with new_town() as town:
        door = town.free_address()
        build(
            town,
            backend=f'[sigfox_callback]\nlisten = "{door}"\nsecret = "{SECRET}"',
            hall="[fleet]",
        )
        hall, numbers = town.sites["hall"], range(1, receivers + 1)
        rows = "".join(f"home-{one},{one % 100:04},{one:X}\n" for one in numbers)
        import_s = timed(
            hall.client.post, "/api/v1/fleet", f"name,district,sigfox\n{rows}".encode()
        )
        asking = hall.client.post("/api/v1/alerts", draft(report=True))["id"]
        keys = Keys(Keyring(hall.settings.data_dir), "hall")
        subject, counters = bytes.fromhex(asking[-6:]), range(1, each + 1)
        forms = (heard(one, counter, keys, subject) for counter in counters for one in numbers)
        batches = iter(lambda: list(itertools.islice(forms, 100)), [])
        requests = list(map(request, batches if each > 1 else forms))
        idle = delays(town, range(40))
        certificate = Keyring(town.backend.settings.data_dir).own_tls_file("sigfox")
        sender = multiprocessing.Process(
            target=cloud, args=(int(door.split(":")[1]), certificate, requests)
        )
        start = time.perf_counter()
        sender.start()

        def unfinished():
            assert not sender.exitcode
            return count(hall, "answer-backs") < receivers * each

        busy = delays(town, iter(unfinished, False))
        stored_s = time.perf_counter() - start
        sender.join()
        start = time.perf_counter()
        districts = hall.client.get(f"/api/v1/fleet?alert={asking}")["districts"]
        assert sum(one["heard"] for one in districts) == receivers
        report(
            f"{receivers * each} answer-backs",
            target="60 s, alerts 0.1 s later",
            stored_s=stored_s,
            **summary(idle, "idle_"),
            idle_worst_s=max(idle),
            **summary(busy, "alert_"),
            alert_worst_s=max(busy),
            page_s=time.perf_counter() - start,
            import_s=import_s,
            mb=weights(town),
        )


if __name__ == "__main__":
    measure(100_000, 1)
    measure(100_000, 10)
