"""The actors by which a display is reached, in the order in which they hand it back."""

from noroshi.actors.receiver.devices.device import Plugged, network_driver, serial_driver
from noroshi.actors.runtime.bridge import Worker
from noroshi.config import devices
from noroshi.hardware.cec.buses import KernelBus, PulseEightBus
from noroshi.hardware.cec.driver import CecTv
from noroshi.hardware.cec.simulator import SimulatedKernelCec, SimulatedPulseEight
from noroshi.hardware.display import driver, simulator
from noroshi.hardware.display.state import Display

CEC, CONTROL, SWITCHER = "cec", "control", "switcher"

_SERIAL = {
    "sharp": (driver.Sharp, simulator.SimulatedSharp),
    "sony": (driver.Sony, simulator.SimulatedSony),
    "nec": (driver.Nec, simulator.SimulatedNec),
}


def links_of(settings: devices.Display) -> dict[str, Worker[Display]]:
    links = {}
    if settings.cec:
        links[CEC] = _cec(settings.cec)
    if settings.control:
        links[CONTROL] = _control(settings.control)
    if settings.switcher:
        links[SWITCHER] = _switcher(settings.switcher)
    return links


def _cec(settings: devices.Cec) -> Worker[Display]:
    given, kernel = settings.physical_address, settings.kind == "kernel"
    physical = int(given.replace(".", ""), 16) if given else None

    def drive(port: str) -> Display:
        bus = KernelBus(port, physical) if kernel else PulseEightBus(port, physical)
        return CecTv(bus, physical, settings.hand_back)

    def simulated() -> Plugged:
        return SimulatedKernelCec() if kernel else SimulatedPulseEight()

    return serial_driver("cec link", settings.port, simulated, drive)


def _control(settings: devices.Control) -> Worker[Display]:
    inputs, password = (settings.input, settings.usual_input), settings.password.get_secret_value()
    if settings.kind == "pjlink":
        return network_driver(
            "display link",
            settings.address or "",
            lambda: simulator.SimulatedPjLink(password),
            lambda address: driver.PjLink(address, password, *inputs),
        )
    kind, simulated = _SERIAL[settings.kind]
    return serial_driver(
        "display link", settings.port or "", simulated, lambda at: kind(at, settings.baud, *inputs)
    )


def _switcher(settings: devices.Switcher) -> Worker[Display]:
    take, back = (
        (settings.take, settings.take_answer),
        (settings.give_back, settings.give_back_answer),
    )
    return serial_driver(
        "switcher link",
        settings.port,
        lambda: simulator.SimulatedSwitcher(dict([take, back])),
        lambda port: driver.Switcher(port, settings.baud, take, back),
    )
