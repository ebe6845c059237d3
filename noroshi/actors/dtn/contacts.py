"""Meets other sites: listens, dials whoever is listed or found, and says how that stands."""

import contextlib
import functools
import ssl

import trio
from cryptography import x509

from noroshi.actors.common import Common
from noroshi.actors.dtn.cargo import Cargo
from noroshi.actors.dtn.exchange import Exchange
from noroshi.actors.dtn.line import Ended, secured
from noroshi.actors.keyring import load_credential, tls_context
from noroshi.actors.runtime.bridge import first_line
from noroshi.actors.runtime.log import log
from noroshi.actors.runtime.supervisor import Part, Ready, Unavailable
from noroshi.config.way_back import Dtn
from noroshi.protocols.errors import BadInput
from noroshi.protocols.municipality import overlap
from noroshi.protocols.trust.identity import FERRY, RECEIVER, TOWN_HALL, Identity, identity_of

DIAL_EVERY_S = 0.5
CONNECT_S, HANDSHAKE_S = 3, 10
MAX_CONTACTS = 32
LOOK_S = 0.2
FAULT = "ferry contact"
STATES = ("exchanging", "full", "done")

# OpenSSL's X509_V_FLAG_NO_CHECK_TIME. A ferry may have no clock, so we judge the dates ourselves.
_NO_CHECK_TIME = 0x200000
_GONE = (Ended, OSError, trio.BrokenResourceError, trio.TooSlowError, Unavailable)

Address = tuple[str, int]


class Contacts:
    def __init__(self, common: Common, settings: Dtn, cargo: Cargo) -> None:
        self.parts = [
            Part("dtn listener", self._listen, essential=False),
            Part("dtn contacts", self._run, essential=False),
        ]
        self._common, self._settings, self._cargo = common, settings, cargo
        self.found: set[Address] = set()
        self.sticks: dict[str, str] = {}  # each one's state
        self._exchanges: list[Exchange] = []
        self._dialling: set[Address] = set()
        self._arrivals: list[trio.CancelScope] = []

    def states(self) -> dict[str, str]:
        """By peer."""
        worst_last = sorted(self._exchanges, key=lambda one: -STATES.index(one.state))
        return {one.peer.name: one.state for one in worst_last} | self.sticks

    @property
    def state(self) -> str:
        """The worst of them."""
        return min(self.states().values(), key=STATES.index, default="alone")

    async def _listen(self, ready: Ready) -> None:
        address = self._settings.listen
        listeners = await trio.open_tcp_listeners(address.port, host=address.host)
        ready()
        await trio.serve_listeners(functools.partial(self._meet, dialled=False), listeners)

    async def _run(self, ready: Ready) -> None:
        listed = {(peer.host, peer.port) for peer in self._settings.peers}
        ready()
        async with trio.open_nursery() as nursery:
            while True:
                for address in (listed | self.found) - self._dialling:
                    self._dialling.add(address)
                    nursery.start_soon(self._dial, address)
                self._common.health.readings["in contact"] = self.states()
                await trio.sleep(LOOK_S)

    async def _dial(self, address: Address) -> None:
        try:
            with contextlib.suppress(OSError, trio.TooSlowError):
                with trio.fail_after(CONNECT_S):
                    stream = await trio.open_tcp_stream(*address)
                await self._meet(stream, dialled=True)
            await trio.sleep(DIAL_EVERY_S)
        finally:
            self._dialling.discard(address)

    async def _meet(self, stream: trio.abc.Stream, *, dialled: bool) -> None:
        exchange = None
        try:
            exchange = Exchange(self._common, self._cargo, *await self._greet(stream, dialled))
            self._exchanges.append(exchange)
            self._common.health.clear(FAULT)
            self._common.health.clear("ferry full")
            log.info("contact made", peer=exchange.peer.name)
            await exchange.run()
        except* (BadInput, *_GONE) as group:
            for error in _leaves(group):
                if isinstance(error, BadInput) or isinstance(
                    error.__cause__, ssl.SSLCertVerificationError
                ):
                    self._common.health.counts["contacts refused"] += 1
                    if dialled or exchange:  # any stranger can knock
                        self._common.health.fault(FAULT, first_line(error.__cause__ or error))
        finally:
            if exchange:
                self._exchanges.remove(exchange)
                log.info("contact ended", peer=exchange.peer.name, state=exchange.state)
            await trio.aclose_forcefully(stream)

    async def _greet(
        self, stream: trio.abc.Stream, dialled: bool
    ) -> tuple[Identity, trio.abc.Stream]:
        with trio.move_on_after(HANDSHAKE_S) as scope:
            # The oldest gives way, so that idle strangers cannot keep a ferry out.
            self._arrivals.append(scope)
            for stale in self._arrivals[:-MAX_CONTACTS]:
                stale.cancel()
            try:
                secure, certificate = await secured(stream, self._tls(dialled), dialled=dialled)
            finally:
                self._arrivals.remove(scope)
            if len(self._exchanges) < MAX_CONTACTS:
                return self._identify(certificate), secure
        raise Ended

    def _tls(self, dialled: bool) -> ssl.SSLContext:
        keyring = self._common.keyring
        context = tls_context(self._common.verifier.trust.roots, server=not dialled)
        load_credential(context, keyring.file("link"))
        context.check_hostname, context.verify_mode = False, ssl.CERT_REQUIRED
        context.verify_flags |= _NO_CHECK_TIME
        return context

    def _identify(self, certificate: x509.Certificate) -> Identity:
        common = self._common
        now = max(common.clock.now(), certificate.not_valid_before_utc)
        peer = common.verifier.trust.identify(certificate, [], now)
        ours = identity_of(common.keyring.credential("link").certificate).municipalities
        if peer.links_as.isdisjoint((FERRY, TOWN_HALL, RECEIVER)) or not any(
            overlap(one, theirs) for one in ours for theirs in peer.municipalities
        ):
            raise BadInput(f"{peer.name} is no ferry, town hall or receiver of this town's")
        return peer


def _leaves(error: BaseException) -> list[BaseException]:
    inner = error.exceptions if isinstance(error, BaseExceptionGroup) else None
    return [leaf for one in inner for leaf in _leaves(one)] if inner else [error]
