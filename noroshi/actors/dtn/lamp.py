"""The ferry's lamp: red to wait, green to walk on, yellow if something had to be left behind."""

import trio

from noroshi.actors.common import Common
from noroshi.actors.dtn.contacts import LOOK_S, STATES, Contacts
from noroshi.actors.receiver.devices.boards import Boards
from noroshi.actors.runtime.supervisor import Part, Ready
from noroshi.config.devices import Lamp

_COLOURS = dict(zip(STATES, ("red", "yellow", "green"), strict=True))


def lamp_parts(common: Common, settings: Lamp, contacts: Contacts) -> list[Part]:
    boards = Boards(common.settings)

    async def run(ready: Ready) -> None:
        ready()
        while True:
            lit = _COLOURS.get(contacts.state)
            for colour in sorted(_COLOURS.values(), key=lambda one: one == lit):
                await boards.set(getattr(settings, colour), on=colour == lit)
            common.health.readings["lamp"] = lit or "off"
            await trio.sleep(LOOK_S)

    return [*boards.parts, Part("lamp", run, essential=False)]
