"""A receiver's devices."""

from typing import TYPE_CHECKING, Annotated
from urllib.parse import quote

import typer
from typer import Argument, Option

from noroshi.appliance.commands.sites import Config
from noroshi.appliance.reading import load_settings
from noroshi.protocols.errors import BadInput

if TYPE_CHECKING:
    from pathlib import Path

app = typer.Typer(
    help="Try and use a receiver's devices.", no_args_is_help=True, rich_markup_mode=None
)

Alert = Annotated[str, Argument(help="The alert's ID.")]


@app.command()
def test(
    config: Config,
    devices: Annotated[list[str] | None, Argument(help="By default, all.")] = None,
    move: Annotated[
        bool, Option("--move", help="Really open the key box or sound the siren.")
    ] = False,
) -> None:
    """Try each device, whether or not the site is running. Exits 0 only if all pass."""
    import trio

    from noroshi.appliance.client import Client, NoAnswer

    settings = load_settings(config)
    if not settings.receiver:
        raise BadInput(f"{settings.name} is not a receiver")
    if move and not devices:
        raise BadInput("--move needs the name of the device that is to move")
    try:
        client = Client.of(settings, timeout_s=90)
        known = client.get("/api/v1/devices")["devices"]
    except NoAnswer:
        passed = trio.run(_test_alone, config, devices or [], move)
    else:
        passed = []
        for name in devices or known:
            found = client.post(f"/api/v1/devices/{quote(name, safe='')}/test", {"move": move})
            passed.append(_report(name, found["passed"], found["detail"]))
    if not passed:
        raise BadInput("this site has no device")
    raise typer.Exit(int(not all(passed)))


def _report(name: str, passed: bool, said: str) -> bool:
    print(f"{'ok' if passed else 'FAILED':6} {name}: {said}", flush=True)
    return passed


async def _test_alone(config: "Path", names: list[str], move: bool) -> list[bool]:
    import trio

    from noroshi.actors.common import Common
    from noroshi.actors.receiver.premises import Premises
    from noroshi.actors.runtime.supervisor import supervise
    from noroshi.appliance.assembly import Site
    from noroshi.appliance.lock import sole_user
    from noroshi.appliance.receiving import add_drivers

    common = Common(settings := load_settings(config))
    assert settings.receiver
    site, started = Site(common, config, list(common.store.parts)), trio.Event()
    panel, _ = add_drivers(site, Premises(common, settings.receiver))
    chosen = panel.chosen(names)
    common.keyring.make_folder()
    with sole_user(settings.data_dir):
        async with trio.open_nursery() as nursery:
            nursery.start_soon(supervise, site.parts, common.health, started.set)
            await started.wait()
            passed = [_report(name, *await panel.test(name, move=move)) for name in chosen]
            nursery.cancel_scope.cancel()
    return passed


@app.command()
def press(config: Config, button: Annotated[str, Argument(help="Such as replay or stop.")]) -> None:
    """Press one of a running receiver's buttons."""
    _post(config, f"/api/v1/buttons/{quote(button, safe='')}")


@app.command()
def hold(config: Config, alert: Alert) -> None:
    """Keep an alert off the facility's display."""
    _post(config, f"/api/v1/display/{quote(alert, safe='')}/hold")


@app.command()
def release(config: Config, alert: Alert) -> None:
    """Let an alert take the facility's display."""
    _post(config, f"/api/v1/display/{quote(alert, safe='')}/release")


def _post(config: "Path", path: str) -> None:
    from noroshi.appliance.client import Client

    Client.of(load_settings(config)).post(path, {})
