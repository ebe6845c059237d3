"""Commands about the one-seg signal."""

import contextlib
import functools
import itertools
import math
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, BinaryIO, Literal

from pydantic import ValidationError
from typer import Argument, Option

from noroshi.appliance.reading import load_settings, need_sdr
from noroshi.config.radio import Sdr
from noroshi.protocols.edxl.descriptors import problems_of
from noroshi.protocols.errors import BadInput
from noroshi.protocols.isdbt.parameters import DONGLE_RATE, Layer, Layout, interleaves
from noroshi.protocols.ts.packets import PACKET_BYTES, Synchroniser

if TYPE_CHECKING:
    from noroshi.protocols.isdbt.demodulator import Signal

READ_BYTES = 2**17

Out = Annotated[Path, Option("--out", "-o", help="The file to write, or - for standard output.")]
SampleRate = Annotated[float, Option(help="Samples a second, such as 2048000 or 2.4e6.")]
Form = Annotated[
    Literal["cu8", "cs8", "cs16", "cf32"] | None,
    Option("--format", help="By default, the file's ending, or else cu8."),
]


def _form_of(path: Path, given: str | None) -> str:
    ending = path.suffix[1:].lower()
    ending = {"cfile": "cf32", "fc32": "cf32", "sc16": "cs16"}.get(ending, ending)
    return given or (ending if ending in ("cs8", "cs16", "cf32") else "cu8")


@contextlib.contextmanager
def _opened(source: Path, out: Path) -> Iterator[tuple[Iterator[bytes], Callable[[bytes], None]]]:
    """The output is made at the first write, so that a mistake costs no earlier file."""
    with contextlib.ExitStack() as stack:
        reader = sys.stdin.buffer if str(source) == "-" else stack.enter_context(source.open("rb"))
        if source.is_file() and out.exists() and source.samefile(out):
            raise BadInput(f"{out} is both the input and the output")

        @functools.cache
        def writer() -> BinaryIO:
            return sys.stdout.buffer if str(out) == "-" else stack.enter_context(out.open("wb"))

        def write(data: bytes) -> None:
            if data:
                writer().write(data)
                writer().flush()

        yield iter(lambda: reader.read(READ_BYTES), b""), write


def demod(
    recording: Annotated[Path, Argument(help="I and Q, or - for standard input.")],
    out: Out,
    sample_rate: SampleRate = DONGLE_RATE,
    form: Form = None,
) -> None:
    """Turn a one-seg recording into its transport stream. Only whole packets are written."""
    need_sdr()
    from noroshi.protocols.isdbt.demodulator import Demodulator
    from noroshi.protocols.isdbt.samples import SampleReader

    reader, demodulator = (
        SampleReader(form_name := _form_of(recording, form)),
        Demodulator(sample_rate),
    )
    size, best = 0, None
    with _opened(recording, out) as (pieces, write):
        for piece in pieces:
            write(packets := demodulator.feed(reader.feed(piece)))
            size, signal = size + len(packets), demodulator.signal
            if packets or best is None or (not size and signal.layout):
                best = signal
        write(packets := demodulator.finish())
        size += len(packets)
    if not size:
        raise BadInput(f"{recording}: {_why_nothing(best, form_name, sample_rate)}")
    print(f"{size // PACKET_BYTES} packets in {demodulator.locks} lock(s): {best}", file=sys.stderr)


def _why_nothing(signal: "Signal | None", form: str, rate: float) -> str:
    if signal is None:
        return "the file is empty"
    if signal.layout is None:
        return f"no one-seg signal in it, read as {form} at {rate:.0f} samples a second"
    if signal.tmcc and not signal.tmcc.layer:
        return "the channel has no one-seg layer that can be decoded"
    return f"no whole packet, so it is too weak or too short: {signal}"


def modulate(
    stream: Annotated[Path, Argument(help="A transport stream, or - for standard input.")],
    out: Out,
    mode: Annotated[int, Option(min=1, max=3)] = 3,
    guard: Literal["1/4", "1/8", "1/16", "1/32"] = "1/8",
    modulation: Annotated[Literal["QPSK", "16QAM"], Option(case_sensitive=False)] = "QPSK",
    code_rate: Literal["1/2", "2/3", "3/4", "5/6", "7/8"] = "2/3",
    interleave: Annotated[int | None, Option(help="The length I. By default, the longest.")] = None,
    emergency: Annotated[bool, Option("--emergency", help="Set TMCC's alarm flag.")] = False,
    sample_rate: SampleRate = DONGLE_RATE,
    form: Form = None,
    cn_db: Annotated[float | None, Option(min=-30, max=100, help="Add noise for this C/N.")] = None,
    offset_hz: Annotated[float, Option(min=-200_000, max=200_000, help="Mistune it.")] = 0,
    clock_ppm: Annotated[float, Option(min=-1000, max=1000, help="The sample clock's error.")] = 0,
    echo_db: Annotated[float | None, Option(min=-60, max=20, help="Add an echo.")] = None,
    echo_us: Annotated[float, Option(min=0, max=1000, help="The echo's delay.")] = 20,
    doppler_hz: Annotated[float, Option(min=-500, max=500, help="The echo's shift.")] = 0,
) -> None:
    """Turn a transport stream into one-seg I and Q, with null packets before and after it."""
    need_sdr()
    from noroshi.protocols.isdbt.impairments import Air, Impairments
    from noroshi.protocols.isdbt.modulator import Modulator
    from noroshi.protocols.isdbt.samples import write_samples

    lengths = interleaves(mode)
    if interleave not in (None, *lengths):
        raise BadInput(f"--interleave in mode {mode} is one of {', '.join(map(str, lengths))}")
    if math.isnan(sum([cn_db or 0, offset_hz, clock_ppm, echo_db or 0, echo_us, doppler_hz])):
        raise BadInput("an impairment is not a number")
    layer = Layer(modulation, code_rate, 3 if interleave is None else lengths.index(interleave))
    modulator = Modulator(Layout(mode, int(guard[2:])), layer, emergency=emergency)
    air = Air(Impairments(cn_db, offset_hz, clock_ppm, echo_us, echo_db, doppler_hz), sample_rate)
    synchroniser, form_name = Synchroniser(), _form_of(out, form)
    with _opened(stream, out) as (pieces, write):
        whole = (synchroniser.feed(one, last=not one) for one in itertools.chain(pieces, [b""]))
        packets = itertools.chain.from_iterable(whole)
        frames = iter(lambda: b"".join(itertools.islice(packets, modulator.packets)), b"")
        if not (first := next(frames, b"")):
            raise BadInput(f"{stream}: not a transport stream")
        for frame in itertools.chain([b"", first], frames, [b""] * (modulator.delay_frames + 1)):
            write(write_samples(air.feed(modulator.frame(frame)), form_name))


def scan(
    config: Annotated[
        Path | None, Argument(help="A stopped receiver's settings, for its dongle.")
    ] = None,
    channel: Annotated[
        list[str] | None, Option(help="13-52, C13-C63, one of them, or 473.143MHz; repeatable.")
    ] = None,
    server: Annotated[str | None, Option(help="An rtl_tcp server's host:port.")] = None,
    serial: Annotated[str | None, Option(help="A USB dongle's serial number.")] = None,
    gain_db: Annotated[float | None, Option(help="By default, automatic.")] = None,
    ppm: Annotated[int | None, Option(help="The crystal's error.")] = None,
) -> None:
    """List the channels that a dongle receives, and which of them carry IPDC."""
    need_sdr()
    from noroshi.actors.receiver.one_seg import open_dongle
    from noroshi.appliance.scanning import listen_to

    saved = (receiver := config and load_settings(config).receiver) and receiver.sdr
    if config and not saved:
        raise BadInput(f"{config} has no receiver.sdr")
    given = {
        "channels": channel,
        "server": server,
        "serial": serial,
        "gain_db": gain_db,
        "ppm": ppm,
    }
    values = saved.model_dump() if saved else {}
    try:
        settings = Sdr.model_validate(
            values | {key: one for key, one in given.items() if one is not None}
        )
    except ValidationError as error:
        raise BadInput("; ".join(problems_of(error))) from None
    found = 0
    with open_dongle(settings) as dongle:
        for number, one in enumerate(settings.channels, 1):
            ending = "\r" if sys.stderr.isatty() else "\n"
            print(
                f"[{number}/{len(settings.channels)}] {one}",
                end=ending,
                file=sys.stderr,
                flush=True,
            )
            if heard := listen_to(dongle, one):
                print(f"channel {one}: {heard}", flush=True)
                found += 1
    if not found:
        raise BadInput(
            "no channel has a one-seg signal; check the aerial, and try a fixed --gain-db"
        )
