import contextlib
import json
import subprocess
import sys

import pytest

from noroshi.hardware.sdr.simulator import SimulatedDongle
from noroshi.protocols.tuning import frequency_of
from tests.signals import numbered, numbers_in, scorer
from tests.system.harness import noroshi


def test_demod_needs_no_parameter(shared, tmp_path):
    done = noroshi("demod", shared / "isdbt/b_impaired.cu8", "-o", tmp_path / "b.ts")
    assert "mode 3, guard 1/8; layer QPSK 2/3, I=4" in done.stderr
    assert scorer(shared)((tmp_path / "b.ts").read_bytes())["good"] >= 1287


def test_a_file_goes_through_every_stage(tmp_path):
    (tmp_path / "a.txt").write_text("避難" * 500, "utf-8")
    impaired = "--cn-db 18 --offset-hz -40000 --clock-ppm 60 --echo-db -8 --sample-rate 2.4e6"
    for command in (
        "mux a.txt -o a.ts",
        f"modulate a.ts -o a.cs16 --mode 2 --guard 1/4 --modulation 16qam {impaired}",
        "demod a.cs16 -o b.ts --sample-rate 2400000",
        "demux b.ts -o out",
    ):
        assert noroshi(*command.split(), cwd=tmp_path).returncode == 0
    assert (tmp_path / "out/a.txt").read_bytes() == (tmp_path / "a.txt").read_bytes()


def test_pipes():
    data = numbered(0, 100)
    for verb in ("modulate", "demod"):
        command = [sys.executable, "-m", "noroshi", verb, "-", "-o", "-"]
        data = subprocess.run(command, input=data, capture_output=True, check=True).stdout
    assert numbers_in(data) == list(range(100))


@pytest.mark.parametrize(
    ("command", "content", "cause"),
    [
        ("demod in -o out", b"", "the file is empty"),
        ("demod in -o out", bytes(range(255)) * 2000, "no one-seg signal in it, read as cu8"),
        ("demod in -o out --sample-rate nan", b"", "the sample rate must be"),
        ("demod out -o out", b"", "both the input and the output"),
        ("modulate in -o out", b"hello", "not a transport stream"),
        ("modulate in -o out --interleave 8", b"", "one of 0, 1, 2, 4"),
        ("scan --channel 99", b"", "not within 13-52"),
    ],
    ids=range(7),
)
def test_bad_input_gives_one_line_and_costs_no_file(tmp_path, command, content, cause):
    (tmp_path / "in").write_bytes(content)
    (tmp_path / "out").write_text("earlier")
    done = noroshi(*command.split(), cwd=tmp_path)
    (line,) = done.stderr.splitlines()
    assert (done.returncode, cause in line, (tmp_path / "out").read_text()) == (1, True, "earlier")


def test_scan_lists_the_one_channel_that_has_a_signal(shared):
    signal = (shared / "isdbt/b_impaired.cu8").read_bytes()

    def air(hz):
        return signal if hz == frequency_of("C30") else b"\x80" * 2**15

    with contextlib.closing(SimulatedDongle(air)) as dongle:
        server = "{}:{}".format(*dongle.address)
        done = noroshi("scan", "--server", server, "--channel", "13", "--channel", "C30-C31")
    (line,) = done.stdout.splitlines()
    assert line.startswith("channel C30: no IPDC in its one-seg layer; layout mode 3")
    assert done.stderr.splitlines() == ["[1/3] 13", "[2/3] C30", "[3/3] C31"]


def test_the_demo_over_the_air(tmp_path):
    done = noroshi("demo", "--rf", "--once", "--dir", tmp_path)
    assert done.returncode == 0, done.stderr
    (line,) = (one for one in done.stdout.splitlines() if one.startswith("shelter-1 receives"))
    assert json.loads(line.split(maxsplit=2)[2])["offset Hz"] == pytest.approx(14_000, abs=50)
