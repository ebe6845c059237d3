"""Each display's driver against its simulator, on the bytes that the makers publish."""

import struct
import subprocess
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from noroshi.hardware import DeviceError
from noroshi.hardware.cec import codes
from noroshi.hardware.cec import driver as cec
from noroshi.hardware.cec.buses import KernelBus, PulseEightBus
from noroshi.hardware.cec.simulator import SimulatedKernelCec, SimulatedPulseEight, SimulatedTv
from noroshi.hardware.display import driver, simulator
from noroshi.hardware.keypad.driver import EVENT
from noroshi.hardware.node import Node

STEPS = ["inactive-source", "active-source", "tuner-key"]
PROGRAM = r"""
#include <stdio.h>
#include <sys/ioctl.h>
#include <linux/cec.h>
#include <linux/input.h>
#include <linux/i2c-dev.h>
#define PUT(x) fwrite(&x, sizeof x, 1, stdout)
int main(void) {
  unsigned numbers[] = {CEC_ADAP_G_CAPS, CEC_ADAP_G_PHYS_ADDR, CEC_ADAP_S_PHYS_ADDR,
    CEC_ADAP_G_LOG_ADDRS, CEC_ADAP_S_LOG_ADDRS, CEC_TRANSMIT, CEC_RECEIVE, CEC_S_MODE,
    CEC_MODE_INITIATOR | CEC_MODE_FOLLOWER, sizeof(struct input_event)};
  struct cec_msg m = {.len = 2, .timeout = 7, .msg = {0x40, 4}, .tx_status = CEC_TX_STATUS_OK};
  struct cec_log_addrs a = {.log_addr = {4}, .cec_version = CEC_OP_CEC_VERSION_1_4,
    .num_log_addrs = 1, .vendor_id = CEC_VENDOR_ID_NONE, .osd_name = "Noroshi",
    .primary_device_type = {CEC_OP_PRIM_DEVTYPE_PLAYBACK},
    .log_addr_type = {CEC_LOG_ADDR_TYPE_PLAYBACK},
    .all_device_types = {CEC_OP_ALL_DEVTYPE_PLAYBACK}};
  PUT(numbers); PUT(m); PUT(a);
}
"""


def test_our_ioctls_are_the_kernel_headers(tool, tmp_path):
    subprocess.run(
        [tool("cc"), "-xc", "-", "-o", tmp_path / "a"], input=PROGRAM.encode(), check=True
    )
    theirs = subprocess.check_output(tmp_path / "a")
    names = "G_CAPS G_PHYS_ADDR S_PHYS_ADDR G_LOG_ADDRS S_LOG_ADDRS TRANSMIT RECEIVE S_MODE"
    numbers = [getattr(codes, name) for name in names.split()]
    with closing(SimulatedKernelCec()) as device, closing(KernelBus(device.port, None)):
        claimed = device.ioctl(codes.G_LOG_ADDRS, bytes(92))
    message = codes.MESSAGE.pack(0, 0, 2, 7, 0, 0, b"\x40\4", 0, 0, codes.TX_OK, 0, 0, 0, 0)
    ours = struct.pack("=10I", *numbers, codes.INITIATOR_AND_FOLLOWER, EVENT.size)
    assert theirs == ours + message + claimed


def test_a_real_node_gets_real_ioctls():
    with closing(Node("/dev/null")) as node, pytest.raises(OSError, match="Inappropriate ioctl"):
        node.ioctl(codes.G_CAPS, bytes(codes.CAPS.size))


@pytest.fixture(params=["kernel", "pulse-eight"])
def plug(request, monkeypatch):
    monkeypatch.setattr(cec, "STEP_S", 0.3)
    monkeypatch.setattr(cec, "ANSWER_S", 0.3)
    kernel = request.param == "kernel"

    def plug(tv):
        device = (SimulatedKernelCec if kernel else SimulatedPulseEight)(tv)
        request.addfinalizer(device.close)
        link = cec.CecTv((KernelBus if kernel else PulseEightBus)(device.port, None), None, STEPS)
        request.addfinalizer(link.close)
        tv.messages.clear()
        return link

    return plug


@pytest.mark.parametrize(
    ("obeys", "sent", "confirmed"),
    [
        (["inactive-source"], ["409d1000"], True),
        (["active-source"], ["409d1000", "4f820000"], True),
        (["tuner-key"], ["409d1000", "4f820000", "40445660", "4045"], True),
        ([], ["409d1000", "4f820000", "40445660", "4045"], False),
    ],
)
def test_handing_back_goes_on_until_the_tv_is_on_its_tuner(plug, obeys, sent, confirmed):
    link = plug(tv := SimulatedTv(obeys))
    before = link.state()
    link.show()
    assert link.restore(before) == confirmed == (tv.source == 0)
    taking = ["408f", "4f85", "4004", "4f821000", "4f821000"]
    assert [message.hex() for message in tv.messages] == taking + sent


def test_a_tv_goes_back_to_its_player_and_to_standby(plug):
    link = plug(tv := SimulatedTv(["active-source"]))
    tv.on, tv.source = False, 0x2000
    before = link.state()
    link.show()
    assert (tv.on, tv.source) == (True, 0x1000)
    assert link.restore(before)
    assert (tv.on, tv.source) == (False, 0x2000)


def test_a_switch_that_passes_no_cec_is_named(plug):
    link = plug(tv := SimulatedTv())
    tv.behind_a_dumb_switch = True
    with pytest.raises(DeviceError, match="HDMI switch"):
        link.show()


def test_pulse_eight_is_sent_libcecs_frames():
    with closing(SimulatedPulseEight()) as device, closing(PulseEightBus(device.port, None)) as bus:
        assert bus.transmit(b"\x40\x04")
    assert device.received.endswith(bytes.fromhex("FF 0E 00 FE  FF 0B 40 FE  FF 0C 04 FE"))
    assert codes.frame(0x0B, 0xFF).hex() == "ff0bfdfcfe"


@given(st.binary(min_size=1, max_size=8), st.binary(max_size=8), st.integers(0, 30))
def test_a_frame_survives_noise_before_it_and_any_split(body, noise, cut):
    data = noise + codes.frame(*body)
    first, held = codes.unframe(data[:cut])
    assert [*first, *codes.unframe(held + data[cut:])[0]][-1] == body


@pytest.mark.parametrize(
    ("kind", "frames"),
    [
        ("Sharp", [b"POWR1   \r", b"IAVD1   \r", b"RSPW1   \r", b"POWR0   \r"]),
        ("Sony", [*map(bytes.fromhex, ["8C000002018F", "8C000203040196", "8C000002008E"])]),
        ("Nec", [bytes.fromhex("01304130413043024332303344363030303103730D")]),
    ],
)
def test_a_display_is_taken_and_left_as_it_was(kind, frames):
    with (
        closing(getattr(simulator, f"Simulated{kind}")()) as device,
        closing(getattr(driver, kind)(device.port, 9600, None, None)) as link,
    ):
        usual = device.source
        for on in True, False:
            device.on = on
            before = link.state()
            link.show()
            assert (device.on, device.source) == (True, link.HDMI_1)
            assert link.restore(before)
            assert device.on == on
            assert not on or device.source == usual
        assert set(frames) <= set(device.requests)


def test_pjlink_proves_its_password_and_waits_for_the_lamp():
    with closing(simulator.SimulatedPjLink("JBMIAProjectorLink")) as device:
        device.on = False
        driver.PjLink(device.address, "JBMIAProjectorLink", None, None).show()
        assert (
            b"5d8409bc1c3fa39749434aa3a5c38682%1POWR 1\r" in device.requests
        )  # the standard's own
        assert (device.on, device.source) == (True, "31")
        with pytest.raises(DeviceError, match="password is wrong"):
            driver.PjLink(device.address, "other", None, None).show()


def test_a_switcher_must_give_its_answer():
    with closing(simulator.SimulatedSwitcher({"sw 2\r": "OK\r", "\xa5\1": "NG"})) as device:
        link = driver.Switcher(device.port, 9600, ("sw 2\r", "OK"), ("\xa5\1", "OK"))
        with closing(link):
            link.show()
            with pytest.raises(DeviceError, match="NG"):
                link.restore(link.state())
