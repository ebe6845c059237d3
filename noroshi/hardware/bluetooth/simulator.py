"""BlueZ, on a D-Bus daemon of its own. Whoever scans hears whoever advertises."""

import contextlib
import subprocess
import tempfile
import threading
from typing import Any

from jeepney import (
    DBusAddress,
    HeaderFields,
    MessageType,
    message_bus,
    new_method_call,
    new_method_return,
    new_signal,
)
from jeepney.io.blocking import open_dbus_connection

from noroshi.hardware.bluetooth.driver import PROPERTIES


class SimulatedBluez:
    def __init__(self) -> None:
        self._folder = tempfile.TemporaryDirectory()
        self.port = f"unix:path={self._folder.name}/bus"
        command = ["dbus-daemon", "--session", "--print-address", f"--address={self.port}"]
        self._daemon = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        assert self._daemon.stdout
        with self._daemon.stdout:
            self._daemon.stdout.readline()
        self._bus = open_dbus_connection(self.port)
        self._bus.send_and_get_reply(message_bus.RequestName("org.bluez"))
        self.advertisements: dict[str, dict[str, Any]] = {}  # by client
        self._registering: dict[int, Any] = {}
        self._discovering = False
        self._thread = threading.Thread(target=self._serve, name="simulator", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._daemon.terminate()
        self._daemon.wait()
        self._thread.join()
        self._bus.close()
        self._folder.cleanup()

    def _serve(self) -> None:
        device = DBusAddress("/org/bluez/hci0/dev_00_11_22_33_44_55", interface=PROPERTIES)
        with contextlib.suppress(ConnectionError):
            while True:
                try:
                    self._take(self._bus.receive(timeout=0.2))
                except TimeoutError:
                    for heard in self.advertisements.values() if self._discovering else ():
                        body: Any = (
                            "org.bluez.Device1",
                            {"ManufacturerData": heard["ManufacturerData"]},
                            [],
                        )
                        self._bus.send(new_signal(device, "PropertiesChanged", "sa{sv}as", body))

    def _take(self, message: Any) -> None:
        fields = message.header.fields
        sender, member = fields.get(HeaderFields.sender), fields.get(HeaderFields.member)
        if asked := self._registering.pop(fields.get(HeaderFields.reply_serial), None):
            self.advertisements[sender] = message.body[0]
            self._bus.send(new_method_return(asked))
        elif member == "RegisterAdvertisement":  # which is answered only once we have read it
            self._registering[serial := next(self._bus.outgoing_serial)] = message
            theirs = DBusAddress(message.body[0], sender, PROPERTIES)
            self._bus.send(
                new_method_call(theirs, "GetAll", "s", ("org.bluez.LEAdvertisement1",)), serial
            )
        elif member == "Get":
            value = message.body[1] == "Powered" or self._discovering
            self._bus.send(new_method_return(message, "v", (("b", value),)))
        elif message.header.message_type is MessageType.method_call:
            self._discovering |= member == "StartDiscovery"
            if member == "UnregisterAdvertisement":
                self.advertisements.pop(sender, None)
            self._bus.send(new_method_return(message))
