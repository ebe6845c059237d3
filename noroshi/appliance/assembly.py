"""Which parts a site's roles start, in which order. A role that is off imports nothing."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from aiohttp import web

from noroshi.actors.common import Common
from noroshi.actors.runtime.supervisor import Bell, Part
from noroshi.config import settings as config
from noroshi.web.server import listener
from noroshi.web.site_api import site_app

if TYPE_CHECKING:
    from noroshi.actors.link import BackendLink


@dataclass
class Site:
    common: Common
    parts: list[Part]
    routes: list[web.AbstractRouteDef] = field(default_factory=list)


def assemble(settings: config.Settings) -> Site:
    common = Common(settings)
    site = Site(common, list(common.parts))
    if settings.backend:
        _backend(site, settings.backend)
    if settings.receiver:
        _receiver(site, settings.receiver)
    if settings.station or settings.town_hall:
        link = _link(site)
        if settings.station:
            _station(site, settings.station, link)
        if settings.town_hall:
            _town_hall(site, settings.town_hall, link)
    site.parts.append(
        listener("web", common, settings.web.listen, lambda: site_app(common, site.routes))
    )
    return site


def _link(site: Site) -> "BackendLink":
    from noroshi.actors.link import BackendLink

    settings = site.common.settings
    own = [settings.backend.listen.from_here("https")] if settings.backend else []
    link = BackendLink(site.common, [*own, *settings.link.backends])
    site.parts.append(link.part)
    return link


def _town_hall(site: Site, settings: config.TownHall, link: "BackendLink") -> None:
    from noroshi.actors.town_hall.desk import Desk
    from noroshi.actors.town_hall.ids import IdStock
    from noroshi.actors.town_hall.outbox import Outbox
    from noroshi.web.town_hall_api import town_hall_routes

    common, issued = site.common, Bell()
    desk = Desk(common, settings, issued)
    site.parts += [desk.part, IdStock(common, link, issued).part, Outbox(common, link, issued).part]
    site.routes += town_hall_routes(common, desk)


def _backend(site: Site, settings: config.Backend) -> None:
    from noroshi.actors.backend.intake import Intake
    from noroshi.actors.backend.queue import Queue
    from noroshi.web.link_api import link_app

    common, queued = site.common, Bell()
    intake, queue = Intake(common, queued), Queue(common, queued)
    links = listener(
        "links",
        common,
        settings.listen,
        lambda: link_app(common, intake, queue),
        lambda: common.keyring.tls(server=True),
    )
    site.parts += [queue.part, links]


def _station(site: Site, settings: config.Station, link: "BackendLink") -> None:
    from noroshi.actors.station.feed import Feed
    from noroshi.actors.station.outputs import FileOutput, UdpOutput
    from noroshi.actors.station.playout import Playout

    common, changed = site.common, Bell()
    outputs = [
        FileOutput(target, settings.file_limit_mb * 2**20, common.health)
        if isinstance(target, Path)
        else UdpOutput(target, common.health)
        for target in settings.outputs
    ]
    site.parts += Playout(common, settings, outputs, changed).parts
    site.parts += [part for output in outputs for part in output.parts]
    site.parts.append(Feed(common, link, changed).part)


def _receiver(site: Site, settings: config.Receiver) -> None:
    from noroshi.actors.receiver.cues import Output
    from noroshi.actors.receiver.reception import Reception
    from noroshi.actors.receiver.screen import Screen
    from noroshi.actors.receiver.stream_input import StreamInput
    from noroshi.actors.receiver.watch import Watch
    from noroshi.web.signage import signage_routes

    common, cued = site.common, Bell()
    screen = Screen(common, settings, cued)
    outputs: list[Output] = [screen]
    output_parts = [screen.part]
    if common.settings.key_box:
        from noroshi.actors.receiver.key_box import KeyBox

        key_box = KeyBox(common, settings, common.settings.key_box, cued)
        outputs.append(key_box)
        output_parts += key_box.parts
    reception = Reception(common, settings.municipality, outputs, cued)
    inputs = [StreamInput(common, one, settings.pid, reception.take) for one in settings.inputs]
    site.parts += [Watch(common, inputs, cued).part, *output_parts]
    site.parts += [part for one in inputs for part in one.parts]
    site.routes += signage_routes(common, screen)
