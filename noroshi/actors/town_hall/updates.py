"""Airs an update package as A-30 describes: stored parts, then a message that names them."""

import functools
import hashlib
import uuid
from dataclasses import replace

from noroshi.actors.town_hall import draft
from noroshi.actors.town_hall.compose import Receipt, Stamp, compose
from noroshi.actors.town_hall.desk import Desk
from noroshi.protocols import update
from noroshi.protocols.edxl.descriptors import Recipient
from noroshi.protocols.edxl.message import Media, Message

PART_BYTES = 2**19


async def send_update(desk: Desk, package: bytes, areas: list[str], groups: list[str]) -> Receipt:
    manifest, _ = update.unpack(package, None)
    asked = draft.checked(
        {
            "category": "GeneralInformation",
            "status": "Actual",
            "areas": areas,
            "group_ids": groups,
            "title": "受信機の更新",
            "text": {"ja": f"{manifest.model} {manifest.version}"},
            "speech": False,
        }
    )
    # Consecutive IDs, so that no two parts share one.
    first = int.from_bytes(hashlib.sha256(package).digest()[:3]) % 0xFFFF00
    parts = [
        Media(
            update.MIME_TYPE,
            package[start : start + PART_BYTES],
            path="update.part",
            media_id=f"{first + number:06X}",
        )
        for number, start in enumerate(range(0, len(package), PART_BYTES))
    ]

    def make(part: Media | None, stamp: Stamp, _previous: Message | None) -> Message:
        message = compose(asked, stamp, None)
        recipient = Recipient(
            device_class="OTA",
            consumer_descriptor_id=message.consumers[0].id,
            reproduction_class=("binary",),
            store_operation="storeOnly" if part else None,
            reproduction_media=() if part else tuple(one.media_id for one in parts),
            reproduction_type=manifest.model,
            reproduction_version=manifest.version,
        )
        return replace(message, recipients=(recipient,), media=(part,) if part else ())

    for part in (*parts, None):
        receipt = await desk.relay(functools.partial(make, part), None, f"update {uuid.uuid4()}")
    return receipt
