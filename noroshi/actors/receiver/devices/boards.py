"""The relay boards, each one actor, whichever devices share it."""

from collections.abc import Callable
from typing import Protocol

from noroshi.actors.receiver.devices.device import Plugged, serial_driver
from noroshi.actors.runtime.bridge import Worker
from noroshi.config import wiring
from noroshi.config.devices import KEY_BOX_BOARD, Board, Terminal
from noroshi.config.settings import Settings
from noroshi.hardware.relay_board.driver import PlainRelayBoard, RelayBoard
from noroshi.hardware.relay_board.simulator import SimulatedRelayBoard
from noroshi.hardware.usb_relay.driver import Lcus, Numato
from noroshi.hardware.usb_relay.simulator import SimulatedLcus, SimulatedNumato

_PULSED = ("siren.relay", "contact.relay", "fm_transmitter.relay")


class Relays(Protocol):
    def relays_on(self) -> list[int] | None: ...
    def inputs_on(self) -> list[int]: ...
    def limit(self, relay: int, seconds: float) -> None: ...
    def pulse(self, relay: int, seconds: float) -> None: ...
    def hold(self, relay: int) -> None: ...
    def release(self, relay: int) -> None: ...
    def close(self) -> None: ...


class Boards:
    def __init__(self, site: Settings) -> None:
        self._workers = {
            name: _worker(site, name, board) for name, board in wiring.boards(site).items()
        }
        self.parts = [worker.part for worker in self._workers.values()]

    def __getitem__(self, name: str) -> Worker[Relays]:
        return self._workers[name]

    async def pulse(self, wire: Terminal, seconds: float) -> None:
        await self[wire.board].call(lambda board: board.pulse(wire.number, seconds))

    async def set(self, wire: Terminal, *, on: bool) -> None:
        """Nothing is written if the relay reads back as wanted."""

        def switch(board: Relays) -> None:
            lit = board.relays_on()
            if lit is None or (wire.number in lit) != on:
                (board.hold if on else board.release)(wire.number)

        await self[wire.board].call(switch)

    async def is_on(self, wire: Terminal) -> bool | None:
        lit = await self[wire.board].call(lambda board: board.relays_on())
        return None if lit is None else wire.number in lit


def _worker(site: Settings, name: str, board: Board) -> Worker[Relays]:
    relays = {key: wire.number for key, wire in wiring.relays(site).items() if wire.board == name}
    inputs = [wire.number for wire in wiring.inputs(site).values() if wire.board == name]
    simulators: dict[str, Callable[[], Plugged]] = {
        "lcus": SimulatedLcus,
        "numato": SimulatedNumato,
    }

    def drive(port: str) -> Relays:
        driver: Relays
        if board.kind == "numato":
            driver = Numato(port, board.baud, list(relays.values()), inputs)
        elif board.kind == "lcus":
            driver = Lcus(port, board.baud)
        else:
            kind = RelayBoard if board.kind == "waveshare" else PlainRelayBoard
            driver = kind(port, board.baud, board.unit)
        try:
            # A timer may have died with us. A lock gets its whole time again, to shut nobody out.
            lit = driver.relays_on()
            for setting, number in relays.items():
                if lit is None or number in lit:
                    if setting in _PULSED:
                        driver.limit(number, 0)
                    elif site.key_box and setting.endswith("lock_relay"):
                        driver.limit(number, site.key_box.hold_s)
        except OSError:
            driver.close()
            raise
        return driver

    simulator = simulators.get(board.kind, lambda: SimulatedRelayBoard(board.unit))
    label = "relay board" if name == KEY_BOX_BOARD else f"relay board {name}"
    return serial_driver(label, board.port, simulator, drive)
