"""Whether a message is for this device, and by which descriptor (A-1, A-12)."""

from collections.abc import Iterable
from dataclasses import dataclass

from noroshi.protocols.edxl.descriptors import Consumer, Recipient
from noroshi.protocols.edxl.message import Media, Message, Task
from noroshi.protocols.municipality import any_covers


@dataclass(frozen=True)
class Address:
    """Where a device stands and whom it serves. People have no `consumer_class`."""

    municipality: str
    device_class: str
    area_codes: frozenset[str] = frozenset()  # four digits each
    group_ids: frozenset[str] = frozenset()
    consumer_class: str | None = None
    receptor: str | None = None


def select(message: Message, address: Address) -> Recipient | None:
    """The first descriptor for this class of device whose consumer group includes it."""
    if not any_covers(message.municipalities, address.municipality):
        return None
    # A plain commons document has no descriptor, and is for everyone in its target areas.
    for recipient in message.recipients or [Recipient(device_class=address.device_class)]:
        if recipient.device_class != address.device_class:
            continue
        group = recipient.consumer_descriptor_id
        if group is not None:
            consumers = tuple(one for one in message.all_consumers if one.id == group)
        elif message.consumers and not address.consumer_class:
            consumers = message.consumers
        else:
            return recipient
        if _any_includes(consumers, address):
            return recipient
    return None


def tasks_for(message: Message, address: Address) -> list[Task]:
    """The operations, in order, that the message's requests ask of this device."""
    return [
        task
        for request in message.operations
        if _any_includes(request.consumers, address)
        for task in request.tasks
    ]


def media_for(message: Message, address: Address) -> list[Media]:
    """The attachments, and the files for a consumer group that includes this device."""
    return [
        media
        for media in message.media
        if not media.consumers or _any_includes(media.consumers, address)
    ]


def _any_includes(consumers: Iterable[Consumer], address: Address) -> bool:
    here = address.area_codes | {address.municipality[:5] + code for code in address.area_codes}
    return any(
        consumer.consumer_class == address.consumer_class
        and consumer.receptor in (None, address.receptor)
        and (not consumer.area_codes or not here.isdisjoint(consumer.area_codes))
        and (not consumer.group_ids or not address.group_ids.isdisjoint(consumer.group_ids))
        for consumer in consumers
    )
