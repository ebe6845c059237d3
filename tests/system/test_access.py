"""Who gets in, over plain HTTP requests."""

import asyncio
import base64
import http.cookiejar
import json
import re
import ssl
import time
import urllib.error
import urllib.request
from urllib.parse import urlencode

import aiohttp
import openapi_spec_validator
import pytest
import trio

from noroshi.actors.store.accounts import ROLES
from noroshi.appliance.assembly import assemble
from noroshi.appliance.client import Client, Rejected
from noroshi.appliance.setting_up import welcome_link
from noroshi.protocols.trust import passwords
from noroshi.web.access import path_of, role_for
from noroshi.web.description import OPERATIONS
from noroshi.web.site_api import site_app
from tests.system.browser import PASSWORD
from tests.system.harness import append, draft, edit, noroshi

PUBLIC = (
    "/ /healthz /static /login /welcome/{link} /language/{language} /signage /signage/events /phone"
    " /media/{seq}/{number} /panel /panel/{button} /spf/ /spf/{file} /ferry"
)


@pytest.fixture(scope="module")
def town(lasting_town):
    """Every role in one site, in TLS."""
    town, aerial = lasting_town, [lasting_town.free_address("udp")]
    site = town.add(
        "all", ["backend", "town-hall", "station", "shelter"], inputs=aerial, outputs=aerial
    )
    edit(site, "[web]", "[web]\ntls = true")
    edit(site, "[town_hall]", "[town_hall]\nsecond_approver = true")
    town.wifi = town.free_address()
    append(
        site,
        f'[inputs]\nfolder.path = "dropped"\n[spf]\nfolder = "spf"\n[wifi]\nlisten = "{town.wifi}"',
    )
    append(site, f'[fleet]\n[check_in]\n[dtn]\nlisten = "{town.free_address()}"')
    site.config.with_name("dropped").mkdir()
    town.start("all")
    return town


class Person:
    def __init__(self, town):
        self.url, self.cookies = town.sites["all"].client.url, http.cookiejar.CookieJar()
        tls = ssl.create_default_context()
        tls.check_hostname, tls.verify_mode = False, ssl.CERT_NONE
        self._opener = urllib.request.build_opener(
            urllib.request.ProxyHandler({}),
            urllib.request.HTTPSHandler(context=tls),
            urllib.request.HTTPCookieProcessor(self.cookies),
        )
        self.csrf = ""

    def ask(self, path, form=None, **headers):
        body = None if form is None else urlencode({"csrf": self.csrf} | form).encode()
        request = urllib.request.Request(self.url + path.removeprefix(self.url), body, headers)
        try:
            answer = self._opener.open(request, timeout=30)
        except urllib.error.HTTPError as error:
            answer = error
        with answer:
            self.text = answer.read().decode()
        self.csrf = next(iter(re.findall(r'name="csrf" value="(\w+)"', self.text)), self.csrf)
        return answer.status

    def secret(self):
        return re.search(r'id="secret">([^<]+)', self.text)[1]


def member(town, name, role):
    person, link = Person(town), welcome_link(town.sites["all"].settings, name, role)
    assert person.ask(link, {"new": PASSWORD, "again": PASSWORD}) == 200
    return person


@pytest.fixture(scope="module")
def routes(town):
    async def build():
        site = assemble(town.sites["all"].settings, town.sites["all"].config)
        return list(site_app(site.common, site.routes).router.routes())

    return [route for route in trio.run(build) if route.method != "HEAD"]


def test_the_first_administrator_comes_from_a_link_that_works_once(town):
    person = Person(town)
    assert person.ask("/console", Accept="text/html") == 200
    assert "noroshi account link" in person.text
    link = noroshi("account", "link", town.sites["all"].config, "Ｋｅｉ").stdout.strip()
    assert person.ask(link, {"new": "short", "again": "short"}) == 422
    assert person.ask(link, {"new": PASSWORD, "again": PASSWORD}) == 200
    assert person.ask("/accounts") == 200
    (cookie,) = person.cookies
    assert cookie.secure and cookie.has_nonstandard_attr("HttpOnly")
    assert Person(town).ask(link, {"new": PASSWORD * 2, "again": PASSWORD * 2}) == 404
    assert person.ask("/accounts/role", {"name": "kei", "role": "viewer"}) == 422
    stored = b"".join(
        path.read_bytes() for path in town.sites["all"].settings.data_dir.glob("noroshi.db*")
    )
    assert b"$argon2id$" in stored
    assert not any(one.encode() in stored for one in (PASSWORD, cookie.value, link[-40:]))


def test_each_route_refuses_a_missing_or_lesser_login(town, routes):
    people = {role: member(town, role, role) for role in ROLES}
    assert {path_of(one) for one in routes if role_for(one) == "anyone"} == set(PUBLIC.split())
    guarded = [one for one in routes if role_for(one) != "anyone"]
    assert len(guarded) > 50
    for route in guarded:
        pattern = route.resource.get_info().get("pattern")
        choices = dict(re.findall(r"\(\?P<(\w+)>([a-z]+)\|", pattern.pattern if pattern else ""))
        path = re.sub(r"{(\w+)}", lambda found, c=choices: c.get(found[1], "1"), path_of(route))
        form, needed = {} if route.method == "POST" else None, role_for(route)
        assert Person(town).ask(path, form) == 401, path
        for role in ROLES[: ROLES.index(needed)]:
            assert people[role].ask(path, form) == 403, (path, role)
            assert f"needs the role {needed}" in people[role].text
        if route.method == "POST":
            assert needed != "viewer" or path.startswith(("/logout", "/account/")), path
            assert people[needed].ask(path, {"csrf": "guess"}) == 403, path


def test_the_description_is_openapi_and_has_every_api_route(town, routes):
    described = town.sites["all"].client.get("/api/v1/openapi.json")
    openapi_spec_validator.validate(described)
    listed = {(method.upper(), path) for path, one in described["paths"].items() for method in one}
    served = {(one.method, path_of(one)) for one in routes}
    assert (
        listed
        == set(OPERATIONS)
        == {one for one in served if re.match("/api/|/metrics|/healthz", one[1])}
    )


def test_a_token_has_its_role_is_logged_and_can_be_revoked(town):
    admin, own = member(town, "root", "administrator"), town.sites["all"].client
    assert (
        admin.ask(
            "/accounts/token", {"name": "bot", "role": "operator"}, Origin="https://x.example"
        )
        == 403
    )
    assert admin.ask("/accounts/token", {"name": "bot", "role": "operator"}) == 200
    bot = Client(own.url, admin.secret(), certificate=own.certificate)
    grave = draft(category="EvacuationOrder", level=4)
    with pytest.raises(Rejected, match="second approver"):
        bot.post("/api/v1/alerts", grave)
    identifier = bot.post("/api/v1/alerts", grave | {"override": "alone"})["id"]
    town.trail("all", identifier, ("approval-overridden", "token:bot"))
    with pytest.raises(Rejected, match="needs the role approver"):
        bot.post(f"/api/v1/documents/{identifier}/revoke", {"reason": "x"})
    assert admin.ask("/accounts/revoke", {"name": "bot"}) == 200
    with pytest.raises(Rejected, match="token is needed"):
        bot.get("/api/v1/status")
    actions = own.get("/api/v1/log?event=action&site=token:bot")["entries"]
    assert [one["detail"].split()[-1] for one in actions] == ["refused", "done", "refused"]


def test_a_one_time_code_is_needed_once_set_and_works_once(town):
    person = member(town, "careful", "operator")
    person.ask("/account")
    secret = re.search(r'name="secret" value="(\w+)"', person.text)[1]

    def code(steps_on):
        totp = passwords.TOTP(base64.b32decode(secret), 6, passwords.SHA1(), 30)
        return totp.generate(time.time() + 30 * steps_on).decode()

    assert (
        person.ask("/account/totp", {"password": PASSWORD, "secret": secret, "code": code(0)})
        == 200
    )
    login, later = {"name": "careful", "password": PASSWORD}, code(1)
    assert Person(town).ask("/login", login) == 401
    assert Person(town).ask("/login?next=//x.example", login | {"code": later}) == 200
    assert Person(town).ask("/login", login | {"code": later}) == 401


def test_codes_are_those_of_rfc_6238():
    secret = base64.b32encode(b"12345678901234567890").decode()
    assert passwords.totp_step(secret, "０８１ ８０４", 1111111109) == 1111111109 // 30
    assert passwords.totp_step(secret, "081804", 1111111209) is None


def test_guessing_is_slowed_and_shuts_nobody_else_out(town):
    for name in "victim", "other":
        member(town, name, "viewer")
    guesses = [Person(town).ask("/login", {"name": "victim", "password": str(n)}) for n in range(8)]
    assert guesses[:5] == [401] * 5
    assert 429 in guesses
    assert Person(town).ask("/login", {"name": "other", "password": PASSWORD}) == 200


def test_the_panel_answers_only_to_an_address(town):
    assert Person(town).ask("/panel/language", {}, Host="rebound.example") == 403
    assert Person(town).ask("/panel/language", {}, Origin="http://x.example") == 403


def test_300_phones_get_an_alert_on_a_port_that_has_nothing_else(town):
    async def phone(session, language, ready):
        headers = {"Accept": "text/event-stream", "Accept-Language": language}
        async with session.get("/", headers=headers) as answer:
            ready.release()
            async for line in answer.content:
                if "給水" in line.decode():
                    return re.search(
                        r'class="text" lang="(\w+)">(給水|Water)', json.loads(line[5:])["live"]
                    )[1]
        return None

    async def crowd():
        ready, connector = asyncio.Semaphore(0), aiohttp.TCPConnector(limit=0)
        async with aiohttp.ClientSession(f"http://{town.wifi}", connector=connector) as session:
            for path in "/login", "/panel", "/api/v1/status", "/media/1/0":
                async with session.get(path) as answer:
                    assert answer.status == 404
            phones = [
                asyncio.create_task(phone(session, one, ready))
                for one in ["ja", "en-US", "vi"] * 100
            ]
            for _ in phones:
                await ready.acquire()
            await asyncio.to_thread(town.send, site="all", text={"ja": "給水", "en": "Water"})
            return await asyncio.wait_for(asyncio.gather(*phones), 60)

    assert asyncio.run(crowd()) == ["ja", "en", "ja"] * 100
