import contextlib
import json
import socket
from pathlib import Path

import pytest

from noroshi.appliance.town import wait_for
from noroshi.hardware.sdr.driver import CHUNK_BYTES, MAX_CHUNKS, Dongle


@contextlib.contextmanager
def served(**settings):
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        contextlib.closing(Dongle(server.getsockname(), **settings)) as dongle,
        server.accept()[0] as line,
    ):
        yield dongle, line


def test_rtl_tcps_commands_byte_for_byte():
    with served(gain_db=29.7, ppm=-3) as (dongle, line):
        line.shutdown(socket.SHUT_WR)
        with pytest.raises(OSError, match="have ended"):
            dongle.read(473_142_857)
        assert line.recv(25, socket.MSG_WAITALL).hex(" ", -5).split() == [
            *("02000fa000", "05fffffffd", "0300000001", "0400000129", "011c339649")
        ]


def test_a_slow_reader_costs_bounded_memory_and_is_told():
    with served() as (dongle, line):
        line.sendall(b"RTL0" + bytes(8) + bytes(CHUNK_BYTES * (MAX_CHUNKS + 3)))
        wait_for(lambda: dongle.overruns == 3, "the overruns")


def test_another_kind_of_server_is_named():
    with served() as (dongle, line):
        line.sendall(b"HTTP/1.1 400 Bad Request\r\n")
        with pytest.raises(OSError, match="not an rtl_tcp server"):
            dongle.read(1)


@pytest.fixture
def plug(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).with_name("librtlsdr")))
    monkeypatch.setenv("DONGLE", str(tmp_path / "plug"))
    (tmp_path / "plug").touch()
    return tmp_path / "plug"


@pytest.mark.parametrize("ppm", [0, -20])
def test_usb_is_set_up_and_tuned_while_it_reads(plug, ppm):
    wanted = {"sample_rate": 1_024_000, "tuner_gain": 297, "freq_correction": ppm}
    with contextlib.closing(Dongle(gain_db=30, ppm=ppm)) as dongle:
        for hz in (473_142_857, 85_000_000):

            def tuned(hz=hz):
                state = json.loads(dongle.read(hz)[-CHUNK_BYTES:])
                return state if state["center_freq"] == hz else None

            assert wanted.items() <= wait_for(tuned, "the new frequency").items()


@pytest.mark.parametrize(("crash", "cause"), [(False, "unplugged"), (True, "have ended")])
def test_unplugging_or_a_crash_in_the_library_is_only_an_error(plug, crash, cause):
    with contextlib.closing(Dongle()) as dongle:
        dongle.read(1)
        plug.write_text("crash") if crash else plug.unlink()
        with pytest.raises(OSError, match=cause):
            wait_for(lambda: not dongle.read(1), "the end")
    plug.write_text("")
    with contextlib.closing(Dongle()) as dongle:
        assert dongle.read(1)


def test_the_real_library_says_that_there_is_no_such_dongle():
    with contextlib.closing(Dongle(serial="no-such-dongle")) as dongle:  # noqa: SIM117
        with pytest.raises(OSError, match="the dongle on USB failed"):
            dongle.read(1)
