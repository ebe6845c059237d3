"""Which relay and input of which board each device uses."""

from collections.abc import Iterator

from noroshi.config.devices import KEY_BOX_BOARD, SIMULATOR, Board, Terminal
from noroshi.config.settings import Settings


def boards(site: Settings) -> dict[str, Board]:
    return {**site.relays, **({KEY_BOX_BOARD: site.key_box} if site.key_box else {})}


def relays(site: Settings) -> dict[str, Terminal]:
    """By the setting that names each."""
    wired = {
        f"{section}.{name}": value
        for section in ("key_box", "speaker", "fm_transmitter", "lamp", "siren", "contact")
        for name, value in getattr(site, section) or ()
        if isinstance(value, Terminal)
    }
    for name in ("unlock_relay", "lock_relay"):
        if number := getattr(site.key_box, name, None):
            wired[f"key_box.{name}"] = Terminal(KEY_BOX_BOARD, number)
    return wired


def inputs(site: Settings) -> dict[str, Terminal]:
    buttons = site.buttons.inputs if site.buttons else {}
    wired = {f"buttons.inputs.{action}": wire for action, wire in buttons.items()}
    if site.key_box and site.key_box.open_input:
        wired["key_box.open_input"] = Terminal(KEY_BOX_BOARD, site.key_box.open_input)
    return wired


def problems(site: Settings) -> Iterator[str]:
    known = boards(site)
    if site.key_box and KEY_BOX_BOARD in site.relays:
        yield f"relays.{KEY_BOX_BOARD}: that is the name of the key box's own board"
    ports: dict[str, str] = {}
    for name, board in known.items():
        if board.port != SIMULATOR and ports.setdefault(board.port, name) != name:
            yield f"relays: {name} and {ports[board.port]} have the same port; each needs its own"
    for wired in (relays(site), inputs(site)):
        users: dict[Terminal, str] = {}
        for setting, wire in wired.items():
            if wire.board not in known:
                yield f"{setting}: there is no [relays.{wire.board}]"
            elif users.setdefault(wire, setting) != setting:
                yield f"{setting}: {wire} is already used by {users[wire]}"
    for setting, wire in inputs(site).items():
        if wire.board in known and known[wire.board].kind == "lcus":
            yield f"{setting}: an lcus board has no inputs"
    fm = site.fm_transmitter
    if fm and site.speaker and fm.device == site.speaker.device != SIMULATOR:
        yield "fm_transmitter.device: needs a sound card apart from the speaker's"
