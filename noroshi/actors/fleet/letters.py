"""Mail from headquarters, to staff and to supporters."""

import contextlib
import smtplib
from collections.abc import Sequence

from noroshi.actors.common import Common
from noroshi.actors.outlets.mail import hand_over, new_mail
from noroshi.actors.runtime.bridge import Worker, first_line
from noroshi.actors.runtime.supervisor import Unavailable
from noroshi.config.outlets import MailServer

FAULT = "mail from the fleet"


class Letters:
    def __init__(self, common: Common, server: MailServer) -> None:
        self._common, self._server = common, server
        self._worker = Worker(
            "smtp fleet", contextlib.nullcontext, stuck_after_s=300, essential=False
        )
        self.part = self._worker.part

    async def send(self, to: Sequence[str], subject: str, text: str) -> bool:
        """Whether it is done with: sent, or refused for good."""
        mail = new_mail(subject, text, self._server.sender, self._common.clock.now())
        try:
            await self._worker.call(lambda _: hand_over(self._server, mail, to))
        except (OSError, Unavailable) as error:
            refused = isinstance(error, smtplib.SMTPRecipientsRefused)
            self._common.health.fault(
                FAULT, "an address was refused" if refused else first_line(error)
            )
            return isinstance(error, smtplib.SMTPRecipientsRefused) and all(
                code >= 500 for code, _ in error.recipients.values()
            )
        self._common.health.clear(FAULT)
        return True
