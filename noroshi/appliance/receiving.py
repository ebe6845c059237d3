"""The assembly of a receiver. Adding a device is a line here."""

import functools
from collections.abc import Iterator
from typing import TYPE_CHECKING

from aiohttp import web

from noroshi.actors.receiver.aerial import Aerial
from noroshi.actors.receiver.answers import answer
from noroshi.actors.receiver.checks import Checks
from noroshi.actors.receiver.devices.boards import Boards
from noroshi.actors.receiver.devices.buttons import Buttons
from noroshi.actors.receiver.devices.contact import Contact
from noroshi.actors.receiver.devices.device import Device
from noroshi.actors.receiver.devices.display import Display
from noroshi.actors.receiver.devices.key_box import KeyBox
from noroshi.actors.receiver.devices.lights import Lamp, SignalTower
from noroshi.actors.receiver.devices.power import Power
from noroshi.actors.receiver.devices.siren import Siren
from noroshi.actors.receiver.devices.spf import SpfFolder
from noroshi.actors.receiver.front_ends import FrontEnd, FullSeg, UdpChannels
from noroshi.actors.receiver.panel import Panel
from noroshi.actors.receiver.premises import Premises
from noroshi.actors.receiver.reception import Reception
from noroshi.actors.receiver.screen import Screen
from noroshi.actors.receiver.updater import Updater
from noroshi.actors.receiver.watch import watch_part
from noroshi.actors.store.cues import Output
from noroshi.appliance.connections import add_inputs
from noroshi.appliance.reading import load_settings, need_sdr
from noroshi.appliance.way_back import WayHome, homeward_devices
from noroshi.config.settings import Receiver
from noroshi.protocols.edxl.names import ANSWERS
from noroshi.web.audience import Audience
from noroshi.web.pages import page_app
from noroshi.web.panel_page import panel_routes
from noroshi.web.receiver_api import receiver_routes, spf_routes
from noroshi.web.server import listener, paced, rate_limit
from noroshi.web.signage import home_route, signage_routes

if TYPE_CHECKING:
    from noroshi.appliance.assembly import Site

# For all the phones together. Each needs about five to open the page, and then none.
WIFI_REQUESTS_A_SECOND = 250


def add_receiver(site: "Site", settings: Receiver) -> None:
    common, premises = site.common, Premises(site.common, settings, site.news)
    screen, checks = Screen(premises), Checks(premises)
    site.parts += [premises.part, screen.part]
    panel, way_home = add_drivers(site, premises)
    panel.actions |= {said: functools.partial(answer, premises, screen, said) for said in ANSWERS}
    devices = panel.devices.values()
    outputs: list[Output] = [screen, checks, *(one for one in devices if isinstance(one, Output))]
    site.parts += [checks.part, *(device.part for device in devices)]
    if way_home:
        outputs.append(way_home.add(premises))
    if update := common.settings.update:
        updater = Updater(premises, update, screen, lambda text: load_settings(site.file, text))
        outputs.append(updater)
        site.parts.append(updater.part)
    front_end: FrontEnd | None = UdpChannels(settings.channels) if settings.channels else None
    dongle = fm = None
    if settings.tuner:
        front_end = FullSeg(common, settings.tuner)
    if settings.sdr:
        need_sdr()
        from noroshi.actors.receiver.one_seg import OneSeg

        front_end = one_seg = OneSeg(common, settings.sdr)
        dongle = one_seg.dongle
    if settings.fm:
        need_sdr()
        from noroshi.actors.receiver.fm_radio import FmRadio

        outputs.append(fm := FmRadio(premises, settings.fm))
    reception = Reception(premises, outputs)
    if common.settings.dtn:
        site.cargo.to_receiver = reception.take_verified
    aerial = Aerial(common, settings, reception, front_end)
    site.parts += [watch_part(common, aerial, premises.cued), *aerial.parts]
    site.parts += fm.parts(aerial, dongle) if fm else []
    _add_pages(site, settings, screen, panel)
    if common.settings.inputs and not common.settings.town_hall:
        from noroshi.actors.inputs.local_sink import LocalSink

        sink = LocalSink(common, settings.municipality, reception)
        add_inputs(site, common.settings.inputs, settings.municipality, sink)


def _add_pages(site: "Site", settings: Receiver, screen: Screen, panel: Panel) -> None:
    common, audience = site.common, Audience(site.common, screen)
    public, spf = signage_routes(common, audience), common.settings.spf
    site.routes += [
        *public,
        home_route(public, "/signage"),
        *(spf_routes(spf.folder) if spf else ()),
    ]
    site.routes += [
        *receiver_routes(common, panel),
        *panel_routes(common, settings, audience, panel),
    ]

    def wifi_app() -> web.Application:
        app = page_app(
            common, rate_limit(lambda request: request.remote), paced(WIFI_REQUESTS_A_SECOND)
        )
        app.add_routes([*public, home_route(public, "/phone")])
        return app

    if address := common.settings.wifi.listen:
        site.parts.append(listener("wifi pages", common, address, wifi_app, essential=False))


def add_drivers(site: "Site", premises: Premises) -> tuple[Panel, WayHome | None]:
    """The devices' actors, without the tasks that would have them act on alerts."""
    boards, panel = Boards(site.common.settings), Panel(premises)
    site.parts += boards.parts
    answer_back = site.common.settings.answer_back
    way_home = WayHome(site, answer_back) if answer_back else None
    for device in (
        *_sounding(site, premises, boards, panel),
        *_silent(premises, boards, panel),
        *homeward_devices(site, way_home),
    ):
        panel.devices[device.name] = device
        site.parts += device.drivers
    return panel, way_home


def _silent(premises: Premises, boards: Boards, panel: Panel) -> Iterator[Device]:
    settings = premises.common.settings
    if settings.key_box:
        yield KeyBox(premises, settings.key_box, boards)
    if settings.display:
        yield Display(premises, settings.display)
    if settings.spf:
        yield SpfFolder(premises, settings.spf)
    if settings.lamp:
        yield Lamp(premises, settings.lamp, boards)
    if settings.tower:
        yield SignalTower(premises, settings.tower)
    if settings.siren:
        yield Siren(premises, settings.siren, boards)
    if settings.contact:
        yield Contact(premises, settings.contact, boards)
    if settings.power:
        yield Power(premises, settings.power)
    if settings.buttons:
        yield Buttons(settings.buttons, boards, panel.press)


def _sounding(site: "Site", premises: Premises, boards: Boards, panel: Panel) -> Iterator[Device]:
    settings, fm = site.common.settings, site.common.settings.fm_transmitter
    if not settings.speaker and not (fm and fm.enabled):
        return  # and numpy is not loaded
    from noroshi.actors.receiver.devices.fm_transmitter import FmTransmitter
    from noroshi.actors.receiver.devices.speaker import Speaker
    from noroshi.actors.receiver.repertoire import Repertoire

    repertoire = Repertoire(premises, site.voice)
    site.parts.append(repertoire.part)
    if settings.speaker:
        yield (speaker := Speaker(premises, settings.speaker, repertoire, boards))
        panel.actions |= {
            "replay": speaker.replay,
            "stop": speaker.stop,
            "louder": lambda: premises.turn_volume(1),
            "softer": lambda: premises.turn_volume(-1),
        }
    if fm and fm.enabled:
        yield FmTransmitter(premises, fm, repertoire, boards)
