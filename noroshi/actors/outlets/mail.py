"""An alert as mail, handed to an SMTP server."""

import contextlib
import smtplib
import ssl
from email import policy
from email.message import EmailMessage
from email.utils import format_datetime

from noroshi.actors.runtime.bridge import Worker
from noroshi.actors.runtime.log import log
from noroshi.config.outlets import MailOutlet
from noroshi.protocols.edxl.message import Kind, Message
from noroshi.protocols.outlets.cap import marked
from noroshi.protocols.text import JST

PATIENCE_S = 15


def mail_of(message: Message, sender: str) -> EmailMessage:
    level = (
        f"警戒レベル{message.level} "
        if message.level and message.category == "EvacuationOrder"
        else ""
    )
    heading = "取消 " if message.kind is Kind.CANCEL else level
    mail = EmailMessage(policy.SMTP.clone(cte_type="7bit"))
    mail["Subject"] = " ".join(marked(message.status, heading + message.title).split())
    mail["From"], mail["To"] = sender, "undisclosed-recipients:;"
    mail["Date"] = format_datetime(message.sent_at.astimezone(JST))
    mail["Message-ID"] = f"<{message.id}@{sender.partition('@')[2]}>"
    mail["Auto-Submitted"] = "auto-generated"
    texts = [marked(message.status, text, language) for language, text in message.text.items()]
    mail.set_content("\n\n".join([*texts, f"-- \n{message.publisher.organization}"]), cte="base64")
    for media in message.media:
        if media.data is not None:
            main, _, sub = media.mime_type.partition(";")[0].partition("/")
            main, sub = (
                (main, sub) if main in ("image", "audio") else ("application", "octet-stream")
            )
            name = " ".join(media.path.rpartition("/")[2].split()) or "file"
            mail.add_attachment(media.data, maintype=main, subtype=sub, filename=name)
    return mail


class Mailer:
    def __init__(self, settings: MailOutlet) -> None:
        self._settings = settings
        self._worker = Worker(
            f"smtp {settings.name}", contextlib.nullcontext, stuck_after_s=1800, essential=False
        )
        self.part = self._worker.part

    async def deliver(self, message: Message) -> None:
        await self._worker.call(self._send, message)

    def _send(self, _nothing: None, message: Message) -> None:
        settings, tls = self._settings, ssl.create_default_context(cafile=self._settings.ca)
        host, port = settings.server.host, settings.server.port
        if settings.security == "tls":
            server: smtplib.SMTP = smtplib.SMTP_SSL(
                host, port, "noroshi", timeout=PATIENCE_S, context=tls
            )
        else:
            server = smtplib.SMTP(host, port, "noroshi", PATIENCE_S)
        with contextlib.closing(server):
            if settings.security == "starttls":
                server.starttls(context=tls)
            if settings.user and settings.password:
                server.login(settings.user, settings.password.get_secret_value())
            refused = server.send_message(
                mail_of(message, settings.sender), settings.sender, settings.to
            )
            with contextlib.suppress(OSError):  # it has been taken, however the goodbye goes
                server.quit()
        if refused:  # sending again would double it for the others
            log.error("mail refused for some", alert=message.id, recipients=" ".join(refused))
