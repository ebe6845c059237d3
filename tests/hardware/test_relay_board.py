import contextlib
import os
import select
import subprocess
import sys
import time

import pytest
import serial

from noroshi.appliance.town import wait_for
from noroshi.hardware import DeviceError
from noroshi.hardware.pty_device import PtyDevice
from noroshi.hardware.relay_board.driver import RelayBoard
from noroshi.hardware.relay_board.simulator import SimulatedRelayBoard

PYMODBUS_SERVER = """
import sys
from pymodbus.server import StartSerialServer
from pymodbus.simulator import DataType, SimData, SimDevice
bits = lambda *values: [SimData(0, values=list(values), datatype=DataType.BITS)]
words = lambda: [SimData(0, values=0, datatype=DataType.REGISTERS)]
coils = bits(True, *[False] * 5, True, *[False] * 9)
device = SimDevice(1, (coils, bits(*[False] * 16), words(), words()))
StartSerialServer(device, port=sys.argv[1], baudrate=9600)
"""


@contextlib.contextmanager
def driven(device, **options):
    with (
        contextlib.closing(device),
        contextlib.closing(RelayBoard(device.port, **options)) as board,
    ):
        yield device, board


def test_a_pulse_is_the_vendors_frame_and_the_board_ends_it():
    with driven(SimulatedRelayBoard()) as (device, board):
        board.pulse(1, 0.7)
        assert [request.hex(" ") for request in device.requests] == [
            "01 05 02 00 00 07 8d b0",
            "01 01 00 00 00 08 3d cc",
        ]
        board.close()
        assert wait_for(lambda: device.relays_on() == [], "the pulse to end")


def test_release_is_the_vendors_frame():
    with driven(SimulatedRelayBoard()) as (device, board):
        board.pulse(1, 600)
        board.release(1)
        assert device.requests[2].hex(" ") == "01 05 00 00 00 00 cd ca"
        assert board.relays_on() == []


def test_the_simulator_answers_as_the_vendor_says():
    with (
        contextlib.closing(SimulatedRelayBoard()) as device,
        serial.Serial(device.port, timeout=5) as line,
    ):
        for request in ("01 05 00 00 ff 00 8c 3a", "01 05 00 06 ff 00 6c 3b"):
            line.write(bytes.fromhex(request))
            assert line.read(8).hex(" ") == request
        line.write(bytes.fromhex("ff 01 01 00 00 00 08 3d cc"))
        assert line.read(6).hex(" ") == "01 01 01 41 91 b8"


def test_an_echo_without_a_switch_is_an_error():
    with driven(SimulatedRelayBoard()) as (device, board):
        device.ignores_writes = True
        with pytest.raises(DeviceError, match="relay 2 did not switch"):
            board.pulse(2, 5)


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ("", "no answer from Modbus unit 1"),
        ("01 85 03 02 91", "refused the command with code 3"),
        ("01 05 00 00 00 00 cd cb", "garbled"),
        ("01 05 00", "garbled"),
        ("01 05 00 00 ff 00 8c 3a", "another command"),
    ],
)
def test_a_bad_answer_is_named(answer, cause):
    device = PtyDevice(lambda _: bytes.fromhex(answer))
    with driven(device) as (_, board), pytest.raises(DeviceError, match=cause):
        board.release(1)


def test_an_unplugged_board_is_a_device_error():
    with driven(SimulatedRelayBoard()) as (device, board):
        device.close()
        with pytest.raises(OSError, match="gone"):
            board.relays_on()


def test_the_driver_speaks_modbus_with_pymodbus():
    master, slave = os.openpty()

    def relay(request):
        os.write(master, request)
        time.sleep(0.1)
        return os.read(master, 99) if select.select([master], [], [], 0.3)[0] else b""

    command = [sys.executable, "-c", PYMODBUS_SERVER, os.ttyname(slave)]
    with subprocess.Popen(command) as server, driven(PtyDevice(relay)) as (_, board):

        def relays():
            with contextlib.suppress(DeviceError):
                return board.relays_on()

        try:
            assert wait_for(relays, "pymodbus", 20) == [1, 7]
            board.release(7)
            assert board.relays_on() == [1]
        finally:
            server.terminate()
    os.close(master)
    os.close(slave)
