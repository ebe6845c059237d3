"""The settings of the outlets by which a town hall's alerts also leave."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from noroshi.config.values import (
    Address,
    Listen,
    LocalPath,
    Name,
    Password,
    SecretUrl,
    Section,
    Token,
    Url,
)

OutletClass = Literal["mailMagazine", "webPublishing", "SNS", "emergencyMail", "telephone"]
Classes = Annotated[list[OutletClass], Field(min_length=1)]


class Outlet(Section):
    drills: bool = False
    """Whether drills go out too, marked 【訓練】."""


class MailServer(Section):
    server: Listen
    """The SMTP server's host and port."""
    security: Literal["starttls", "tls", "none"] = "starttls"
    """How the connection is protected."""
    ca: LocalPath | None = None
    """The server's CA. Without it, the system's."""
    user: str | None = None
    """For SMTP AUTH."""
    password: Password | None = None
    """For SMTP AUTH."""
    sender: Address
    """The From address."""

    @model_validator(mode="after")
    def _password_is_safe(self) -> Self:
        if bool(self.user) != bool(self.password) or (self.user and self.security == "none"):
            raise ValueError("user and password go together, and need starttls or tls")
        return self


class MailOutlet(MailServer, Outlet):
    name: Name
    """Names it in the log."""
    classes: Classes = ["mailMagazine"]
    """The device classes that it serves."""
    to: Annotated[list[Address], Field(min_length=1, max_length=100)]
    """The recipients, such as a mailing list. None sees the others."""


class Webhook(Outlet):
    name: Name
    """Names it in the log."""
    classes: Classes
    """The device classes that it serves."""
    url: SecretUrl
    """Where to POST."""
    secret: Token
    """The key of each request's HMAC."""


class Feed(Outlet):
    classes: Classes = ["webPublishing"]
    """The device classes that it serves."""
    listen: Listen
    """Where the feed is served, in plain HTTP and with no token."""
    url: Url | None = None
    """Its public address, for the links in it."""


class Outlets(Section):
    mail: list[MailOutlet] = []
    webhooks: list[Webhook] = []
    feed: Feed | None = None

    @property
    def classes(self) -> set[str]:
        listed = [one.classes for one in self.mail] + [one.classes for one in self.webhooks]
        return set().union(*listed, self.feed.classes if self.feed else [])

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        for names in [one.name for one in self.mail], [one.name for one in self.webhooks]:
            if len(set(names)) < len(names):
                raise ValueError("two outlets of one kind have the same name")
        return self
