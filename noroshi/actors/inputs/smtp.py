"""Mail in. A sender must log in over STARTTLS or be on a trusted network, and be on the list."""

import asyncio
from collections.abc import Sequence
from typing import Any

from aiosmtpd.smtp import SMTP, AuthResult, Envelope, LoginPassword, Session

from noroshi.actors.common import Common
from noroshi.actors.inputs.inbox import Inbox
from noroshi.actors.inputs.listening import MAX_CONNECTIONS, password_holds, within
from noroshi.actors.runtime.door import Door
from noroshi.actors.runtime.log import log
from noroshi.actors.runtime.supervisor import Part, Ready, Unavailable
from noroshi.config.inputs import Mail
from noroshi.protocols.inputs import mail
from noroshi.protocols.inputs.bulletin import Reading
from noroshi.protocols.safexml import MAX_BYTES

IDLE_S = 60
MAX_RECIPIENTS = 50
CONNECTIONS_A_SECOND = 10
# Before each connection and each answer, so that a flood takes little of the process's time.
PAUSE_S = 0.02
# In one session: far above real use, and few enough to make guessing a password slow.
_CALLS = {"AUTH": 5, "RCPT": 1000, "*": 200}


class _Session(SMTP):
    # Some senders never wrap a line.
    line_length_limit = 2**16

    async def push(self, status: str | bytes) -> None:
        if status[3:4] not in ("-", b"-"):  # which would go on in another line
            await asyncio.sleep(PAUSE_S)
        await super().push(status)  # type: ignore[type-var]


class MailInput:
    def __init__(self, common: Common, settings: Mail, inbox: Inbox) -> None:
        self.part = Part("mail", self._run, essential=False)
        self._common, self._settings, self._inbox = common, settings, inbox
        inbox.expect("mail", settings.silent_after_s)

    async def _run(self, ready: Ready) -> None:
        tls = self._common.server_tls(self._settings.certificate, "inputs")

        def session() -> asyncio.Protocol:
            return _Session(
                self,
                hostname=self._common.settings.name,
                ident="Noroshi",
                data_size_limit=MAX_BYTES,
                enable_SMTPUTF8=True,
                tls_context=tls,
                authenticator=self._log_in,
                timeout=IDLE_S,
                command_call_limit=_CALLS,
            )

        door = Door(self._settings.listen, MAX_CONNECTIONS, CONNECTIONS_A_SECOND, PAUSE_S)
        await door.serve(self._common.asyncio, session, None, ready)

    def _log_in(
        self, _server: SMTP, session: Session, _envelope: Envelope, _how: str, given: Any
    ) -> AuthResult:
        good = isinstance(given, LoginPassword) and password_holds(
            self._settings, given.login.decode(errors="replace"), given.password
        )
        if not good:
            log.warning("mail login refused", peer=_host(session))
        return AuthResult(success=good, handled=False)

    async def handle_MAIL(
        self, _server: SMTP, session: Session, envelope: Envelope, address: str, options: list[str]
    ) -> str:
        if not (session.authenticated or within(_host(session), self._settings.trusted_networks)):
            return "530 5.7.0 Use STARTTLS and log in first"
        sender, allowed = address.lower(), {one.lower() for one in self._settings.senders}
        # A bounce has no sender. It is taken, so that it does not come again, and never aired.
        if sender != "<>" and allowed.isdisjoint({sender, "@" + sender.rpartition("@")[2]}):
            log.warning("mail refused", sender=address[:100], peer=_host(session))
            return "550 5.7.1 This sender is not on the list"
        envelope.mail_from = address
        envelope.mail_options.extend(options)
        return "250 OK"

    async def handle_RCPT(
        self,
        _server: SMTP,
        _session: Session,
        envelope: Envelope,
        address: str,
        _options: list[str],
    ) -> str:
        if address.lower() not in (one.lower() for one in self._settings.recipients):
            return "550 5.1.1 No such recipient"
        if len(envelope.rcpt_tos) >= MAX_RECIPIENTS:
            return "452 4.5.3 Too many recipients"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, _server: SMTP, _session: Session, envelope: Envelope) -> str:
        raw, bounce = envelope.original_content or b"", envelope.mail_from == "<>"
        try:
            trouble = await self._common.asyncio.in_trio(self._take, raw, envelope.rcpt_tos, bounce)
        except Unavailable:
            return "451 4.3.0 Not stored; try again"
        # Refusing it tells the sender, who would otherwise think that it had aired.
        return f"554 5.6.0 Kept but not aired: {trouble[:200]!a}" if trouble else "250 2.0.0 Stored"

    async def _take(self, raw: bytes, recipients: Sequence[str], bounce: bool) -> str:
        self._inbox.heard("mail")
        if bounce:
            return await self._inbox.take("mail", raw, lambda *_: Reading(reason="it is a bounce"))
        return await self._inbox.take(
            "mail",
            raw,
            lambda place, now: mail.read_mail(mail.parse_mail(raw), recipients, place, now),
        )


def _host(session: Session) -> str | None:
    return str(session.peer[0]) if session.peer else None
