"""`noroshi certs`. All but `renew` work on the backend's store, running or not."""

import re
from typing import Annotated

import typer
from typer import Option

from noroshi.appliance.commands.sites import Config
from noroshi.appliance.reading import load_settings
from noroshi.protocols.errors import BadInput, quoted
from noroshi.protocols.text import JST, narrow

app = typer.Typer(
    help="List, renew and revoke certificates, and roll the root.",
    no_args_is_help=True,
    rich_markup_mode=None,
)


@app.command("list")
def list_(config: Config) -> None:
    """On the backend: every certificate that it has issued."""
    from noroshi.actors.backend import ca as records
    from noroshi.actors.renewal import WARNING
    from noroshi.appliance.setting_up import open_ca
    from noroshi.protocols.trust import authority
    from noroshi.protocols.trust.identity import identity_of

    with open_ca(load_settings(config)) as (db, ca, now):
        rows, root, listed = records.issued(db), ca.root(db).certificate, records.trust_list(db)
        latest = {row.serial for row in records.newest(db)}
    assert listed
    print(f"{'site':20} {'for':4} {'serial':24} {'ends':10} {'state':11} municipalities")
    for one in listed.trust().roots:
        state = "issuing" if one == root else "old"
        ends = f"{one.not_valid_after_utc.astimezone(JST):%F}"
        print(f"{'(root)':25} {authority.serial_of(one):24} {ends} {state}")
    for row in rows:
        certificate = records.certificate_of(row)
        states = {
            "revoked": row.serial in listed.revoked,
            "expired": certificate.not_valid_after_utc < now,
            "replaced": row.serial not in latest,
            "ending-soon": authority.ends_soon(certificate, now, WARNING),
            "old-root": not authority.issued_by(certificate, [root]),
        }
        state = next((name for name, holds in states.items() if holds), "good")
        ends = f"{certificate.not_valid_after_utc.astimezone(JST):%F}"
        places = " ".join(sorted(identity_of(certificate).municipalities))
        print(f"{row.site:20} {row.purpose:4} {row.serial:24} {ends} {state:11} {places}".rstrip())


@app.command()
def renew(config: Config) -> None:
    """On any running site: renew now. Sites also do it by themselves when it is due."""
    from noroshi.appliance.client import Client

    renewed = Client.of(load_settings(config)).post("/api/v1/certificates/renew", {})["renewed"]
    print(f"Renewed: {', '.join(renewed)}. The old ones stay good until they end or are revoked.")


@app.command()
def revoke(
    config: Config,
    site: Annotated[str | None, Option(help="All of this site's certificates.")] = None,
    serial: Annotated[
        str | None, Option(help="One, by its serial in hex; an outside CA's too.")
    ] = None,
) -> None:
    """On the backend: revoke for good. Alerts in force that were signed with it end."""
    from noroshi.actors.backend import ca as records
    from noroshi.appliance.setting_up import open_ca

    if (site is None) == (serial is None):
        raise BadInput("give either --site or --serial")
    if serial is not None:
        digits = narrow(serial).replace(":", "")
        if not re.fullmatch("[0-9A-Fa-f]{1,40}", digits):
            raise BadInput(f"--serial {quoted(serial)} is not a number in hex")
        serial = f"{int(digits, 16):x}"
    with open_ca(load_settings(config)) as (db, ca, now):
        foreign = serial and serial not in (row.serial for row in records.issued(db))
        ended = ca.revoke(db, site, serial, now)
    print("Revoked. The list goes to every station and on air.")
    if foreign:
        print(
            "This backend issued no certificate with that serial; it is taken as an outside CA's."
        )
    for identifier in ended:
        print(f"Alert {identifier} was in force and has ended. If it was real, send it again.")


@app.command()
def roll_root(config: Config) -> None:
    """On the backend: issue from a new root. Both are trusted until `retire-roots`."""
    from noroshi.appliance.setting_up import open_ca

    with open_ca(load_settings(config)) as (db, ca, now):
        ca.roll_root(db, now)
    print("The new root issues from now on, and each site renews as it hears of it.")


@app.command()
def retire_roots(
    config: Config,
    force: Annotated[
        bool, Option("--force", help="Even if sites or alerts still need them.")
    ] = False,
) -> None:
    """On the backend: stop trusting every root but the newest."""
    from noroshi.appliance.setting_up import open_ca

    with open_ca(load_settings(config)) as (db, ca, now):
        ca.retire_roots(db, now, force=force)
    print("Only the newest root is trusted now.")
