"""Logging in, a person's own account, and the administrator's list."""

import asyncio
import math
import re
import time
from urllib.parse import quote

from aiohttp import web

from noroshi.actors.common import Common
from noroshi.actors.store import accounts
from noroshi.actors.store.accounts import ADMINISTRATOR, VIEWER
from noroshi.actors.store.database import Row
from noroshi.protocols.errors import BadInput
from noroshi.protocols.text import narrow
from noroshi.protocols.trust import passwords
from noroshi.web import pages
from noroshi.web.access import (
    GATE,
    Form,
    caller_of,
    is_local,
    local_path,
    needing,
    open_to_all,
    read_form,
    text_in,
)
from noroshi.web.server import HttpError, in_store


def account_routes(common: Common) -> list[web.RouteDef]:
    logins, lists = _Logins(common), _Lists(common)
    return [
        open_to_all(web.get("/language/{language:ja|en}", _switch_language)),
        open_to_all(web.get("/login", logins.form)),
        open_to_all(web.post("/login", logins.log_in)),
        open_to_all(web.get("/welcome/{link}", logins.welcome)),
        open_to_all(web.post("/welcome/{link}", logins.welcome)),
        needing(VIEWER, web.post("/logout", logins.log_out)),
        needing(VIEWER, web.get("/account", logins.own)),
        needing(VIEWER, web.post("/account/{what:password|totp}", logins.change)),
        needing(ADMINISTRATOR, web.get("/accounts", lists.page)),
        needing(ADMINISTRATOR, web.post("/accounts/{what:invite|role|token|revoke}", lists.change)),
    ]


async def _switch_language(request: web.Request) -> web.Response:
    back = web.HTTPSeeOther(local_path(request.query.get("next", ""), "/"))
    back.set_cookie(pages.LANGUAGE_COOKIE, request.match_info["language"], max_age=400 * 86_400)
    raise back


def _need_privacy(request: web.Request) -> None:
    if not (request.secure or is_local(request)):
        raise HttpError(403, "a password would cross the network in the clear; set web.tls")


def _new_password(form: Form) -> str | None:
    password = text_in(form, "new")
    good = len(password) in passwords.PASSWORD_CHARS and password == text_in(form, "again")
    return password if good else None


class _Logins:
    def __init__(self, common: Common) -> None:
        self._common = common
        self._hashing = asyncio.Semaphore(1)
        # A stranger can slow a name down from elsewhere, but never shut its owner out for long.
        self._throttles = (
            passwords.Throttle(5, 900),
            passwords.Throttle(20, 900),
            passwords.Throttle(20, 10),
        )

    async def form(
        self, request: web.Request, status: int = 200, problem: str = "", wait_s: float = 0
    ) -> web.Response:
        _need_privacy(request)
        nobody = not await in_store(self._common, accounts.everyone)
        values = {"problem": problem, "wait_s": math.ceil(wait_s), "nobody": nobody}
        return pages.show(request, "login.html", status, **values)

    async def log_in(self, request: web.Request) -> web.Response:
        _need_privacy(request)
        form = await read_form(request)
        name = " ".join(narrow(text_in(form, "name")).lower().split())[:40]
        if wait_s := self._attempt(request, name):
            return await self.form(request, 429, "throttled", wait_s)
        user = await self._proven(request, name, text_in(form, "password"), text_in(form, "code"))
        if user is None:
            return await self.form(request, 401, "wrong")
        raise await self._enter(request, user.name, request.query.get("next", ""))

    def _keys(self, request: web.Request, name: str) -> list[tuple[passwords.Throttle, object]]:
        return list(
            zip(self._throttles, [(name, request.remote), request.remote, name], strict=True)
        )

    def _attempt(self, request: web.Request, name: str) -> float:
        """How long to wait, if it may not be made. It counts at once, against a burst."""
        now_s, keys = time.monotonic(), self._keys(request, name)
        if not (wait_s := max(throttle.wait_s(key, now_s) for throttle, key in keys)):
            for throttle, key in keys:
                throttle.attempt(key, now_s)
        return wait_s

    async def _proven(
        self, request: web.Request, name: str, password: str, code: str | None
    ) -> Row | None:
        common = self._common
        user = await in_store(common, accounts.user, name) if name.isprintable() else None
        async with self._hashing:
            holds = await asyncio.to_thread(
                passwords.password_holds, user.password if user else None, password
            )
        if user and holds and user.totp and code is not None:
            step = passwords.totp_step(user.totp, code, common.clock.now().timestamp())
            holds = step is not None and await in_store(common, accounts.spend_step, name, step)
        if not holds:
            who = name if user else "unknown"  # which may be a password in the wrong box
            await in_store(
                common,
                accounts.note,
                common.clock.now(),
                who,
                "login-failed",
                f"from {request.remote}",
            )
            return None
        for throttle, key in self._keys(request, name):
            throttle.forgive(key)
        return user

    async def _hash(self, password: str) -> str:
        async with self._hashing:
            return await asyncio.to_thread(passwords.hash_password, password)

    async def _enter(self, request: web.Request, name: str, onward: str) -> web.HTTPSeeOther:
        gate, now = request.app[GATE], self._common.clock.now()
        secret = await in_store(
            self._common, accounts.log_in, name, str(request.remote), now, gate.session_life
        )
        response = web.HTTPSeeOther(local_path(onward, pages.menu_of(request.app)[0].path))
        response.set_cookie(
            gate.cookie, secret, httponly=True, samesite="Lax", secure=request.secure
        )
        return response

    async def log_out(self, request: web.Request) -> web.Response:
        cookie, response = request.app[GATE].cookie, web.HTTPSeeOther("/login")
        await in_store(self._common, accounts.log_out, request.cookies.get(cookie, ""))
        response.del_cookie(cookie)
        raise response

    async def welcome(self, request: web.Request) -> web.Response:
        _need_privacy(request)
        common, link = self._common, request.match_info["link"]
        invited = await in_store(common, accounts.holder, accounts.LINK, link, common.clock.now())
        posted = request.method == "POST"
        if invited and posted and (password := _new_password(await read_form(request))):
            hashed = await self._hash(password)
            if name := await in_store(common, accounts.accept, link, hashed, common.clock.now()):
                raise await self._enter(request, name, "")
            invited = None
        status = 404 if invited is None else 422 if posted else 200
        return pages.show(request, "welcome.html", status, invited=invited, weak=posted)

    async def own(self, request: web.Request, status: int = 200, problem: str = "") -> web.Response:
        user = await in_store(self._common, accounts.user, caller_of(request).name)
        if user is None:
            raise HttpError(403, "a token has no account")
        secret = passwords.new_totp_secret()
        if problem and re.fullmatch(
            "[A-Z2-7]{32}", kept := text_in(await read_form(request), "secret")
        ):
            secret = kept  # it has been scanned already
        uri = f"otpauth://totp/{quote(f'{self._common.settings.name}:{user.name}')}?secret={secret}"
        return pages.show(
            request, "account.html", status, user=user, secret=secret, uri=uri, problem=problem
        )

    async def change(self, request: web.Request) -> web.Response:
        common, form, name = self._common, await read_form(request), caller_of(request).name
        if self._attempt(request, name) or not await self._proven(
            request, name, text_in(form, "password"), None
        ):
            return await self.own(request, 403, "wrong")
        now = common.clock.now()
        if request.match_info["what"] == "password":
            if not (password := _new_password(form)):
                return await self.own(request, 422, "weak")
            await in_store(common, accounts.set_password, name, await self._hash(password), now)
            raise await self._enter(request, name, "/account?done")
        secret, step = text_in(form, "secret") or None, None
        if secret:
            if re.fullmatch("[A-Z2-7]{32}", secret):
                step = passwords.totp_step(secret, text_in(form, "code"), now.timestamp())
            if step is None:
                return await self.own(request, 422, "code")
        await in_store(common, accounts.set_totp, name, secret, step, now)
        raise web.HTTPSeeOther("/account?done")


class _Lists:
    def __init__(self, common: Common) -> None:
        self._common = common

    async def page(self, request: web.Request, status: int = 200, **news: str) -> web.Response:
        users, tokens = await in_store(
            self._common, lambda db: (accounts.everyone(db), accounts.tokens(db))
        )
        return pages.show(
            request,
            "accounts.html",
            status,
            users=users,
            tokens=tokens,
            roles=accounts.ROLES,
            news=news,
        )

    async def change(self, request: web.Request) -> web.Response:
        common, form, what = self._common, await read_form(request), request.match_info["what"]
        name, role = text_in(form, "name"), text_in(form, "role")
        by, now = caller_of(request).name, common.clock.now()
        try:
            if what == "invite":
                link = await in_store(common, accounts.invite, name, role or None, by, now)
                return await self.page(
                    request, link=f"{request.scheme}://{request.host}/welcome/{link}"
                )
            if what == "token":
                token = await in_store(common, accounts.make_token, name, role, by, now)
                return await self.page(request, token=token)
            if what == "role":
                await in_store(common, accounts.change_role, name, role or None, by, now)
            else:
                await in_store(common, accounts.revoke_token, name, by, now)
        except BadInput as error:
            return await self.page(request, 422, problem=str(error))
        raise web.HTTPSeeOther("/accounts")
