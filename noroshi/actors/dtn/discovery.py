"""Finding each other by mDNS."""

import contextlib
import ipaddress
import logging
from collections.abc import Iterator

import ifaddr
import trio
from zeroconf import IPVersion, ServiceBrowser, ServiceInfo, Zeroconf

from noroshi.actors.dtn.contacts import Address, Contacts
from noroshi.actors.runtime.bridge import Worker
from noroshi.actors.runtime.supervisor import Part, Ready
from noroshi.config.values import Endpoint

SERVICE = "_dtn-bundle._tcp.local."
LOOK_S = 1
# A browser asks less and less often, and a ferry may be at a new site at any moment.
LOOKS_A_BROWSER = 4
MAX_FOUND = 64

# It warns of each packet that it cannot send, and a ferry walks out of range all day.
logging.getLogger("zeroconf").setLevel(logging.CRITICAL)


class _Mdns:
    def __init__(self, name: str, listen: Endpoint) -> None:
        self._name, self._listen = f"{name}.{SERVICE}", listen
        self._addresses: list[str] = []
        self._zeroconf: Zeroconf | None = None
        self._browser: ServiceBrowser | None = None
        self._names: set[str] = set()
        self._looks = 0

    def close(self) -> None:
        if self._zeroconf:
            self._zeroconf.close()
        self._zeroconf = self._browser = None
        self._names = set()

    def look(self, *, browse: bool) -> set[Address]:
        own = sorted(
            ip.ip
            for adapter in ifaddr.get_adapters()
            for ip in adapter.ips
            if isinstance(ip.ip, str)
            and not ipaddress.ip_address(ip.ip).is_loopback
            and self._listen.host in (ip.ip, "0.0.0.0")
        )
        if own != self._addresses:  # it has joined or left a network
            self.close()
            self._addresses = own
            if own:
                self._zeroconf = Zeroconf(own, ip_version=IPVersion.V4Only)
                info = ServiceInfo(SERVICE, self._name, self._listen.port, parsed_addresses=own)
                self._zeroconf.register_service(info, cooperating_responders=True)
        return self._browse(self._zeroconf) if browse and self._zeroconf else set()

    def _browse(self, zeroconf: Zeroconf) -> set[Address]:
        self._looks += 1
        if self._browser is None or self._looks % LOOKS_A_BROWSER == 0:
            if self._browser:
                self._browser.cancel()
            self._names = set()
            self._browser = ServiceBrowser(
                zeroconf, SERVICE, [lambda name, **_: self._names.add(name)]
            )
        found = set()
        for name in sorted(self._names - {self._name})[:MAX_FOUND]:
            info = zeroconf.get_service_info(SERVICE, name, timeout=300)
            if info and info.port:
                found |= {(host, info.port) for host in info.parsed_addresses(IPVersion.V4Only)[:4]}
        return found


def discovery_parts(name: str, listen: Endpoint, contacts: Contacts, *, browse: bool) -> list[Part]:
    @contextlib.contextmanager
    def opened() -> Iterator[_Mdns]:
        with contextlib.closing(_Mdns(name, listen)) as mdns:
            yield mdns

    worker = Worker("mdns", opened, fatal=(OSError,), stuck_after_s=60, essential=False)

    async def run(ready: Ready) -> None:
        ready()
        while True:
            contacts.found = await worker.call(_Mdns.look, browse=browse)
            await trio.sleep(LOOK_S)

    return [worker.part, Part("discovery", run, essential=False)]
