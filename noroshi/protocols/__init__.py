"""Formats and certificates: bytes and the time in, values out.

The names here are Noroshi's public Python API. The modules below, like all others, are internal.
"""

from noroshi.protocols.edxl.descriptors import Consumer, Recipient
from noroshi.protocols.edxl.message import (
    Area,
    Circle,
    Event,
    FmTuning,
    Kind,
    Media,
    Message,
    OperationRequest,
    Point,
    Publisher,
    Revocation,
    SpeechFor,
    Status,
    Task,
)
from noroshi.protocols.edxl.read import read_message
from noroshi.protocols.edxl.write import write_message
from noroshi.protocols.errors import BadInput
from noroshi.protocols.trust.signature import verify_message

__all__ = [
    "Area",
    "BadInput",
    "Circle",
    "Consumer",
    "Event",
    "FmTuning",
    "Kind",
    "Media",
    "Message",
    "OperationRequest",
    "Point",
    "Publisher",
    "Recipient",
    "Revocation",
    "SpeechFor",
    "Status",
    "Task",
    "read_message",
    "verify_message",
    "write_message",
]
