"""The command line's way to a running site: the same HTTP API that any program uses."""

import http.client
import json
import ssl
import urllib.error
import urllib.request
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from noroshi.actors.keyring import Keyring
from noroshi.config.settings import Settings
from noroshi.protocols.errors import BadInput

TIMEOUT_S = 30


class NoAnswer(BadInput):
    pass


class Rejected(BadInput):
    def __init__(self, status: int, cause: str) -> None:
        super().__init__(cause)
        self.status = status


@dataclass(frozen=True)
class Client:
    url: str
    token: str
    timeout_s: float = TIMEOUT_S
    certificate: Path | None = None  # the site's own, which is the only one trusted

    @classmethod
    def of(cls, settings: Settings, timeout_s: float = TIMEOUT_S) -> "Client":
        given, keyring = settings.web.token, Keyring(settings.data_dir)
        if not given and not keyring.folder.is_dir():
            raise NoAnswer(f"{settings.name} has never run: {keyring.folder} is missing")
        token = given.get_secret_value() if given else keyring.api_token()
        own = (
            (settings.web.certificate or keyring.own_tls_file("web")) if settings.web.tls else None
        )
        return cls(str(settings.web.address), token, timeout_s, own)

    def fetch(self, path: str, body: bytes | None = None, **headers: str) -> bytes:
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        headers["Authorization"] = f"Bearer {self.token}"
        request = urllib.request.Request(self.url + path, body, headers)
        # The token is for this site alone, so no proxy from the environment may see it.
        handlers: list[urllib.request.BaseHandler] = [urllib.request.ProxyHandler({})]
        try:
            if self.certificate:
                tls = ssl.create_default_context(cafile=self.certificate)
                tls.check_hostname, tls.verify_flags = False, ssl.VERIFY_X509_PARTIAL_CHAIN
                handlers.append(urllib.request.HTTPSHandler(context=tls))
            opener = urllib.request.build_opener(*handlers)
            with opener.open(request, timeout=self.timeout_s) as response:
                return bytes(response.read())
        except urllib.error.HTTPError as error:
            with error:
                raise Rejected(error.code, _cause(error.read(), error.code)) from None
        except (OSError, http.client.HTTPException) as error:
            cause = getattr(error, "reason", error)
            raise NoAnswer(f"no answer from {self.url} ({cause}); is the site running?") from None

    def get(self, path: str) -> Any:
        return json.loads(self.fetch(path))

    def post(self, path: str, body: object, **headers: str) -> Any:
        xml = isinstance(body, bytes)
        data = body if isinstance(body, bytes) else json.dumps(body).encode()
        kind = "application/xml" if xml else "application/json"
        return json.loads(self.fetch(path, data, Content_Type=kind, **headers))

    def alert(self, identifier: str) -> dict[str, Any] | None:
        try:
            return dict(self.get(f"/api/v1/alerts/{identifier}"))
        except Rejected as error:
            if error.status != 404:
                raise
            return None


def _cause(body: bytes, status: int) -> str:
    try:
        return str(json.loads(body)["error"])
    except (ValueError, KeyError, TypeError):
        return f"the site answered with status {status}"
