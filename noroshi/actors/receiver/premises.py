"""What a receiver's outputs share."""

import trio

from noroshi.actors.common import Common
from noroshi.actors.receiver.agenda import TURN_S, Agenda
from noroshi.actors.runtime.supervisor import Bell, Part, Ready
from noroshi.actors.store import cues
from noroshi.actors.store.database import get_fact, set_fact
from noroshi.config.settings import Receiver
from noroshi.protocols.edxl.addressing import Address, select
from noroshi.protocols.edxl.descriptors import Recipient
from noroshi.protocols.edxl.message import Kind, Message

VOLUMES = range(10, 101)
VOLUME_STEP = 15


class Premises:
    def __init__(self, common: Common, settings: Receiver, *also_told: Bell) -> None:
        self.common, self.settings = common, settings
        self.part = Part("knobs", self._run)
        # Rings when there is a new cue, or when anything here has changed.
        self.cued = Bell(*also_told)
        self.language = settings.language
        self.volume = common.settings.speaker.volume if common.settings.speaker else 100
        self.on_battery = False
        self.speaking = False
        self.siren_for: int | None = None  # the message whose pattern is running
        default = "publicSignage" if "shelter" in common.settings.roles else "radio"
        self.screen = self.address(settings.device_class or default)
        # A sign has no voice in the guideline, so its site listens as a radio does.
        speaks_as = settings.device_class not in (None, "publicSignage")
        self.speaker = self.screen if speaks_as else self.address("radio")

    def address(self, device_class: str, **thing: str | None) -> Address:
        return cues.address_of(self.common.settings, device_class, **thing)

    def agenda(self, output: str, *, drills: bool, turn_s: float = TURN_S) -> Agenda:
        return Agenda(self.common, output, self.cued, drills=drills, turn_s=turn_s)

    async def turn_volume(self, steps: int) -> None:
        self.volume = min(max(self.volume + steps * VOLUME_STEP, VOLUMES[0]), VOLUMES[-1])
        await self._keep()

    async def next_language(self) -> None:
        choices = self.settings.languages or [self.language]
        at = choices.index(self.language) + 1 if self.language in choices else 0
        self.language = choices[at % len(choices)]
        await self._keep()

    def _configured(self) -> list[object]:
        speaker = self.common.settings.speaker
        return [self.settings.language, speaker and speaker.volume]

    async def _keep(self) -> None:
        self._show()
        kept = [self._configured(), self.language, self.volume]
        await self.common.store.run(set_fact, "knobs", kept)

    def _show(self) -> None:
        self.common.health.readings["language"] = self.language
        if self.common.settings.speaker:
            self.common.health.readings["volume"] = self.volume
        self.cued.ring()

    async def _run(self, ready: Ready) -> None:
        kept = await self.common.store.run(get_fact, "knobs")
        if kept and kept[0] == self._configured():  # a change of the settings is the later word
            _, self.language, self.volume = kept
        self._show()
        ready()
        await trio.sleep_forever()


def for_people(
    message: Message, address: Address, *classes: str, drills: bool, presented_before: bool
) -> Recipient | str:
    """The descriptor by which an output presents a message, or the reason why it does not."""
    recipient = select(message, address)
    if recipient is None:
        return "not-addressed"
    if reason := cues.withheld(message, recipient, drills=drills):
        return reason
    if recipient.reproduction_class and not set(classes) & set(recipient.reproduction_class):
        return f"no-{classes[0]}"
    # A correction of something never presented here would only alarm.
    if message.kind is Kind.CANCEL and not presented_before:
        return "nothing-to-correct"
    return recipient
