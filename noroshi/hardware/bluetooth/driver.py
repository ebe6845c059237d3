"""The driver. BlueZ asks us for the advertisement, so `listen` must be called all the time."""

import time
from collections import deque
from typing import Any

from jeepney import (
    DBusAddress,
    HeaderFields,
    MatchRule,
    MessageType,
    message_bus,
    new_error,
    new_method_call,
    new_method_return,
)
from jeepney.auth import AuthenticationError
from jeepney.io.blocking import open_dbus_connection

from noroshi.hardware import DeviceError

# The company number that is kept for tests and private use.
COMPANY, MARK = 0xFFFF, b"Nr"
ADVERTISEMENT = "/org/noroshi/beacon"
PROPERTIES = "org.freedesktop.DBus.Properties"
ANSWER_S = 5


class Bluetooth:
    def __init__(self, bus: str, adapter: str) -> None:
        try:
            self._bus = open_dbus_connection(bus)
        except (AuthenticationError, RuntimeError, ValueError) as error:
            raise DeviceError(f"D-Bus cannot be reached: {error}") from None
        self._adapter = f"/org/bluez/{adapter}"
        self._advertised: bytes | None = None
        self._scanning = False
        self._seen: deque[bytes] = deque(maxlen=10_000)

    def close(self) -> None:
        self._bus.close()  # on which BlueZ ends our advertisement and our scan

    def check(self) -> None:
        if not self._get("Powered"):
            self._call(PROPERTIES, "Set", "ssv", "org.bluez.Adapter1", "Powered", ("b", True))
        if self._scanning and not self._get("Discovering"):
            raise DeviceError("BlueZ has stopped scanning")

    def advertise(self, identifier: bytes | None) -> None:
        manager = "org.bluez.LEAdvertisingManager1"
        if identifier != self._advertised:
            if self._advertised:
                self._call(manager, "UnregisterAdvertisement", "o", ADVERTISEMENT)
            self._advertised = identifier
            if identifier:
                self._call(manager, "RegisterAdvertisement", "oa{sv}", ADVERTISEMENT, {})

    def scan(self) -> None:
        if not self._scanning:
            self._ask(message_bus.AddMatch(MatchRule(type="signal", sender="org.bluez")))
            only = {"Transport": ("s", "le"), "DuplicateData": ("b", True)}
            self._call("org.bluez.Adapter1", "SetDiscoveryFilter", "a{sv}", only)
            self._call("org.bluez.Adapter1", "StartDiscovery", "")
            self._scanning = True

    def listen(self, seconds: float) -> set[bytes]:
        """The identifiers of our beacons that have been heard."""
        self._serve(None, seconds)
        seen = set(self._seen)
        self._seen.clear()
        return seen

    def _get(self, name: str) -> object:
        return self._call(PROPERTIES, "Get", "ss", "org.bluez.Adapter1", name)[0][1]

    def _call(self, interface: str, method: str, signature: str, *body: object) -> Any:
        target = DBusAddress(self._adapter, "org.bluez", interface)
        return self._ask(new_method_call(target, method, signature or None, body))

    def _ask(self, message: Any) -> Any:
        self._bus.send(message, serial := next(self._bus.outgoing_serial))
        reply = self._serve(serial, ANSWER_S)
        if reply is None or reply.header.message_type is MessageType.error:
            cause = reply.header.fields[HeaderFields.error_name] if reply else "no answer"
            raise DeviceError(f"BlueZ, on {message.header.fields[HeaderFields.member]}: {cause}")
        return reply.body

    def _serve(self, awaited: int | None, seconds: float) -> Any:
        deadline = time.monotonic() + seconds
        while (left_s := deadline - time.monotonic()) > 0:
            try:
                message = self._bus.receive(timeout=left_s)
            except TimeoutError:
                break
            kind, fields = message.header.message_type, message.header.fields
            if awaited and fields.get(HeaderFields.reply_serial) == awaited:
                return message
            if kind is MessageType.method_call:
                self._bus.send(self._answer(message, fields.get(HeaderFields.member)))
            elif kind is MessageType.signal:
                self._note(fields.get(HeaderFields.member), message.body)
        return None

    def _answer(self, message: Any, member: str) -> Any:
        if member == "Release":
            self._advertised = None
            return new_method_return(message)
        if member != "GetAll":
            return new_error(message, "org.freedesktop.DBus.Error.UnknownMethod")
        data = {COMPANY: ("ay", MARK + (self._advertised or b""))}
        properties = {"Type": ("s", "broadcast"), "ManufacturerData": ("a{qv}", data)}
        return new_method_return(message, "a{sv}", (properties,))

    def _note(self, member: str, body: Any) -> None:
        if member in ("InterfacesAdded", "PropertiesChanged"):
            changed = body[1].get("org.bluez.Device1", body[1])
            _, data = changed.get("ManufacturerData", ("", {}))[1].get(COMPANY, ("", b""))
            if isinstance(data, bytes) and data.startswith(MARK) and len(data) == len(MARK) + 8:
                self._seen.append(data[len(MARK) :])
