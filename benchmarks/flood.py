"""An alert's delay while the shelter's phone page, or the town hall's mail port, is flooded."""

import asyncio
import contextlib
import multiprocessing
import os
import time

from benchmarks.rig import build, delays, new_town, report, summary, weights

CONNECTIONS = 100
FLOODS = {"phone": b"GET /phone HTTP/1.1\r\nHost: a\r\n\r\n", "mail": b"EHLO a\r\n"}


def flood(port, words, addresses):
    async def line(source):
        while True:
            with contextlib.suppress(OSError):
                reader, writer = await asyncio.open_connection(
                    "127.0.0.1", port, local_addr=(source, 0)
                )
                with contextlib.closing(writer):
                    writer.write(words)
                    while await reader.read(2**16):
                        writer.write(words)

    async def lines():
        await asyncio.gather(*(line(f"127.0.1.{at % addresses + 1}") for at in range(CONNECTIONS)))

    os.nice(19)  # a real one would bring its own cores
    asyncio.run(lines())


def main():
    with new_town() as town:
        doors = {name: town.free_address() for name in FLOODS}
        mail = f"""
            [inputs.mail]
            listen = "{doors["mail"]}"
            senders = ["a@example.jp"]
            recipients = ["b@example.jp"]
            trusted_networks = ["127.0.0.1/32"]
            """
        build(town, shelter=f'[wifi]\nlisten = "{doors["phone"]}"', hall=mail)
        report("no flood", **summary(delays(town, range(25))))
        for name, words in FLOODS.items():
            for addresses in 1, CONNECTIONS:
                port = int(doors[name].split(":")[1])
                (
                    noise := multiprocessing.Process(target=flood, args=(port, words, addresses))
                ).start()
                try:
                    time.sleep(1)
                    found = summary(delays(town, range(25)))
                    report(f"{name} flood from {addresses}", **found, mb=weights(town))
                finally:
                    noise.kill()
                    noise.join()


if __name__ == "__main__":
    main()
