"""CEC's opcodes, and the kernel's and the Pulse-Eight adapter's framing of them."""

import re
import struct

TV, PLAYER, ALL = 0, 4, 15
NO_ADDRESS, TUNER = 0xFFFF, 0x0000

IMAGE_VIEW_ON, STANDBY = 0x04, 0x36
KEY_DOWN, KEY_UP, TERRESTRIAL_DIGITAL = 0x44, 0x45, b"\x56\x60"
ROUTING_CHANGE, ROUTING_INFORMATION, ACTIVE_SOURCE = 0x80, 0x81, 0x82
GIVE_ADDRESS, REPORT_ADDRESS, REQUEST_ACTIVE_SOURCE, SET_STREAM_PATH = 0x83, 0x84, 0x85, 0x86
GIVE_POWER, REPORT_POWER, INACTIVE_SOURCE = 0x8F, 0x90, 0x9D

# linux/cec.h
G_CAPS, G_PHYS_ADDR, S_PHYS_ADDR = 0xC04C6100, 0x80026101, 0x40026102
G_LOG_ADDRS, S_LOG_ADDRS = 0x805C6103, 0xC05C6104
TRANSMIT, RECEIVE, S_MODE = 0xC0386105, 0xC0386106, 0x40046109
CAPS = struct.Struct("=32s32sIII")
MESSAGE = struct.Struct("=QQIIII16s7Bx")
LOG_ADDRS = struct.Struct("=4sHBBII15s4s4s4s48sx")
CAP_PHYS_ADDR, CAP_LOG_ADDRS, CAP_TRANSMIT = 1, 2, 4
INITIATOR_AND_FOLLOWER = 0x11
TX_OK, TX_NACK = 1, 4

# Pulse-Eight
PING, FIRST_BYTE, FURTHER_BYTE, ACCEPTED, REJECTED, ACK_MASK = 0x01, 0x05, 0x06, 0x08, 0x09, 0x0A
SEND, SEND_LAST, ACK_POLARITY, SENT, NO_ACK, CONTROLLED = 0x0B, 0x0C, 0x0E, 0x10, 0x12, 0x18
OUTCOMES, END_OF_MESSAGE = range(0x10, 0x15), 0x80


def frame(*body: int) -> bytes:
    escaped = (bytes([0xFD, byte - 3] if byte >= 0xFD else [byte]) for byte in body)
    return b"\xff" + b"".join(escaped) + b"\xfe"


def unframe(data: bytes) -> tuple[list[bytes], bytes]:
    """The whole frames' bodies, and what is left over."""
    bodies = re.findall(rb"\xff([^\xff\xfe]+)\xfe", data)
    plain = [re.sub(rb"\xfd([\xfa-\xfc])", lambda it: bytes([it[1][0] + 3]), one) for one in bodies]
    return plain, data.rpartition(b"\xfe")[2][-64:]
