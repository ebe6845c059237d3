"""1,741 town halls, each with its own certificates and TLS connection, send at one moment."""

import asyncio
import resource
import sys
import time
from datetime import timedelta

import aiohttp

from benchmarks.rig import TEXT, cpu_s, new_town, report, weights
from noroshi.actors.backend import invitations, leases
from noroshi.actors.keyring import Keyring, LinkTls
from noroshi.actors.link import ask
from noroshi.appliance.setting_up import open_ca
from noroshi.appliance.town import wait_for
from noroshi.protocols import Area, Message, Status, write_message
from noroshi.protocols.municipality import municipality_names
from noroshi.protocols.trust import authority
from noroshi.protocols.trust.signature import sign

TOWNS = 1741


def credentials(db, ca, code, now):
    held = {}
    for purpose, rights in invitations.identities(code, ["town-hall"], [code], [code]).items():
        key = authority.new_key()
        certificates = ca.issue(db, purpose, key.public_key(), rights, now)
        held[purpose] = authority.Credential(key, *certificates)
    return held


def order(identifier, code, now, credential):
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
    return sign(write_message(message), credential)


def prepare(town, codes, each):
    """Each town's TLS context and signed alerts."""
    keyring, prepared = Keyring(town.folder), []
    keyring.save_roots(Keyring(town.backend.settings.data_dir).roots())
    with open_ca(town.backend.settings) as (db, ca, now):
        for code in codes:
            held = credentials(db, ca, code, now)
            keyring.save("link", held["link"])
            alerts = [
                order(one["id"], code, now, held["sign"]) for one in leases.lease(db, code, each)
            ]
            prepared.append((LinkTls(keyring, server=False).context(), alerts))
    return prepared


async def send_all(address, prepared, *, warm, starting):
    async def send(session, tls, alerts):
        for xml in alerts:
            await ask(session, tls, address, "alerts", xml, 120)

    lines = aiohttp.TCPConnector(limit=0, keepalive_timeout=70)
    async with aiohttp.ClientSession(connector=lines) as session:
        if warm:  # as a running town hall keeps its line
            await asyncio.gather(
                *(ask(session, tls, address, "roots", {}, 120) for tls, _ in prepared)
            )
        starting()
        await asyncio.gather(*(send(session, *one) for one in prepared))


def measure(each, *, warm):
    prefectures = [code for code in municipality_names() if code[2:5] == "000"]
    codes = [code for code in municipality_names() if code not in prefectures][:TOWNS]
    with new_town() as town:
        backend = town.add("backend", ["backend"])
        prepared = prepare(town, codes, each)
        town.start("backend")
        town.add("station", ["station"], prefectures, outputs=[town.free_address("udp")])
        town.start("station")
        backend.wait_until("ok")
        time.sleep(2)
        address, marks = backend.settings.backend.listen.from_here("https"), []

        def starting():
            marks.extend((time.perf_counter(), cpu_s(backend.process.pid)))

        asyncio.run(send_all(address, prepared, warm=warm, starting=starting))
        start, cpu_before = marks
        stored_s = time.perf_counter() - start
        wait_for(
            lambda: (
                time.sleep(0.05 * each)
                or backend.log.read_bytes().count(b"alert routed") == TOWNS * each
            ),
            "routing",
            600,
        )
        report(
            f"{TOWNS} towns send {each} each{'' if warm else ', on new connections'}",
            target_s=10 * each,
            stored_s=stored_s,
            at_the_station_s=time.perf_counter() - start,
            backend_cpu_s=cpu_s(backend.process.pid) - cpu_before,
            mb=weights(town),
            false_deaths=backend.log.read_bytes().count(b"station-dead"),
        )


if __name__ == "__main__":
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    for alerts_a_town in map(int, sys.argv[1:] or (1, 10)):
        measure(alerts_a_town, warm=True)
    if not sys.argv[1:]:
        measure(1, warm=False)
