"""The assembly of answer-back, check-in, headquarters and the ferry."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from noroshi.actors.runtime.supervisor import Bell
from noroshi.config import way_back
from noroshi.protocols.answer_back import ReceiverKey

if TYPE_CHECKING:
    from noroshi.actors.link import BackendLink
    from noroshi.actors.receiver.devices.device import Device
    from noroshi.actors.receiver.premises import Premises
    from noroshi.actors.store.cues import Output
    from noroshi.actors.town_hall.desk import Desk
    from noroshi.appliance.assembly import Site


class WayHome:
    """A receiver's part of it."""

    def __init__(self, site: "Site", settings: way_back.AnswerBack) -> None:
        from noroshi.actors.keyring import LinkTls
        from noroshi.actors.link import BackendLink
        from noroshi.actors.receiver.homeward import Homeward

        self._site, self._settings, self.queued, common = site, settings, Bell(), site.common
        self._link = None
        if addresses := settings.backends or common.settings.link.backends:
            tls = LinkTls(common.keyring, server=False, anonymous=True)
            self._link = BackendLink(common, addresses, tls, "answer-back")
        key = ReceiverKey.read(settings.key.get_secret_value())
        self.homeward = Homeward(common, key, site.cargo, self._link)

    def add(self, premises: "Premises") -> "Output":
        from noroshi.actors.receiver.answer_back import AnswerBack
        from noroshi.actors.receiver.reply_box import Replies

        site = self._site
        answer_back = AnswerBack(premises, self._settings, self.homeward.key.forms, self.queued)
        site.parts += [self._link.part] if self._link else []
        site.parts += [
            answer_back.part,
            Replies(site.common, self.homeward, self.queued).part,
            *self.homeward.parts,
        ]
        return answer_back


def homeward_devices(site: "Site", way_home: WayHome | None) -> Iterator["Device"]:
    common, settings = site.common, site.common.settings
    if way_home and settings.answer_back and settings.answer_back.sigfox:
        from noroshi.actors.receiver.reply_box import SigfoxRadio

        yield SigfoxRadio(common, settings.answer_back.sigfox, way_home.queued)
    if way_home and settings.bluetooth:
        from noroshi.actors.receiver.devices.beacon import Beacon

        yield Beacon(common, settings.bluetooth, way_home.homeward)
    if settings.check_in:
        from noroshi.actors.receiver.check_in import CheckIn

        site.check_in = CheckIn(common, settings.check_in, way_home.homeward if way_home else None)
        yield site.check_in


def add_headquarters(
    site: "Site", settings: way_back.Fleet, desk: "Desk", link: "BackendLink"
) -> None:
    from noroshi.actors.fleet.letters import Letters
    from noroshi.actors.fleet.post_room import PostRoom
    from noroshi.actors.fleet.register import Keys
    from noroshi.actors.fleet.supporters import Supporters
    from noroshi.actors.fleet.watch import Watch
    from noroshi.web.fleet_pages import fleet_routes

    common, letters = site.common, None
    post_room = PostRoom(
        common, Keys(common.keyring, common.settings.name), link, site.cargo.changed
    )
    site.cargo.to_headquarters = post_room.take_parcel
    if settings.mail:
        letters = Letters(common, settings.mail)
        desk.add_outlet(
            supporters := Supporters(
                common, letters, post_room.changed, drills=settings.mail.drills
            )
        )
        site.parts += [letters.part, supporters.part]
    desk.add_outlet(watch := Watch(common, settings, desk, letters, post_room.changed))
    site.parts += [post_room.part, *watch.parts]
    site.routes += fleet_routes(common, settings, post_room.changed)


def add_dtn(site: "Site", settings: way_back.Dtn) -> None:
    from noroshi.actors.dtn.contacts import Contacts
    from noroshi.web.ferry_page import ferry_routes
    from noroshi.web.signage import home_route

    common, cargo = site.common, site.cargo
    contacts = Contacts(common, settings, cargo)
    site.parts += contacts.parts
    site.routes += (page := ferry_routes(common, cargo, contacts))
    if common.settings.roles == ["ferry"]:
        site.routes.append(home_route(page, "/ferry"))
    if settings.mdns:
        from noroshi.actors.dtn.discovery import discovery_parts

        site.parts += discovery_parts(cargo.name, settings.listen, contacts, browse=cargo.is_ferry)
    if settings.sticks:
        from noroshi.actors.dtn.stick import Sticks

        site.parts += Sticks(common, settings.sticks, cargo, contacts).parts
    if common.settings.lamp and not common.settings.receiver:
        from noroshi.actors.dtn.lamp import lamp_parts

        site.parts += lamp_parts(common, common.settings.lamp, contacts)
