"""1,741 town halls, each with its own certificates and TLS connection, send at one moment."""

import asyncio
import contextlib
import json
import resource
import tempfile
import time
from datetime import timedelta
from pathlib import Path

import aiohttp

from benchmarks.chain import TEXT, cpu_s, memory_mb
from noroshi.actors.backend import invitations, leases
from noroshi.actors.keyring import Keyring, LinkTls
from noroshi.actors.link import ask
from noroshi.appliance.setting_up import open_ca
from noroshi.appliance.town import Town, wait_for
from noroshi.protocols import Area, Message, Status, write_message
from noroshi.protocols.municipality import municipality_names
from noroshi.protocols.trust import authority
from noroshi.protocols.trust.signature import sign

TOWNS = 1741


def prepare(town, codes):
    """Each town's TLS context and signed alert."""
    keyring, prepared = Keyring(town.folder), []
    keyring.save_roots(Keyring(town.backend.settings.data_dir).roots())
    with open_ca(town.backend.settings) as (db, ca, now):
        for code in codes:
            held = {}
            for purpose, rights in invitations.identities(
                code, ["town-hall"], [code], [code]
            ).items():
                key = authority.new_key()
                held[purpose] = authority.Credential(
                    key, *ca.issue(db, purpose, key.public_key(), rights, now)
                )
            keyring.save("link", held["link"])
            identifier, _ = leases.one_id(db, code)
            message = Message(
                id=identifier,
                document=identifier,
                sender=code,
                sent_at=now,
                valid_until=now + timedelta(hours=1),
                status=Status.ACTUAL,
                category="EvacuationOrder",
                areas=(Area(code, code),),
                text={"ja": TEXT},
                level=4,
            )
            signed = sign(write_message(message), held["sign"])
            prepared.append((LinkTls(keyring, server=False).context(), signed))
    return prepared


async def send_all(address, prepared):
    async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0)) as session:
        await asyncio.gather(
            *(ask(session, tls, address, "alerts", xml, 120) for tls, xml in prepared)
        )


def main():
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    prefectures = [code for code in municipality_names() if code[2:5] == "000"]
    codes = [code for code in municipality_names() if code not in prefectures][:TOWNS]
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Town(Path(folder))) as town:
        backend = town.add("backend", ["backend"])
        prepared = prepare(town, codes)
        town.start("backend")
        town.add("station", ["station"], prefectures, outputs=[town.free_address("udp")])
        town.start("station")
        backend.wait_until("ok")
        time.sleep(2)
        start, cpu_before = time.perf_counter(), cpu_s(backend.process.pid)
        asyncio.run(send_all(backend.settings.backend.listen.from_here("https"), prepared))
        found = {"towns": TOWNS, "stored_s": round(time.perf_counter() - start, 1)}
        wait_for(
            lambda: backend.log.read_text("utf-8").count("alert routed") == TOWNS, "routing", 300
        )
        found["at_the_station_s"] = round(time.perf_counter() - start, 1)
        found["backend_cpu_s"] = round(cpu_s(backend.process.pid) - cpu_before, 1)
        found["memory_mb"] = memory_mb(backend.process.pid)
        found["false_deaths"] = backend.log.read_text("utf-8").count("station-dead")
    print(json.dumps(found))


if __name__ == "__main__":
    main()
