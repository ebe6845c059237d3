"""Updates over the air, from `noroshi update` to the receiver's own commands."""

import os

import pytest

from tests.system.harness import append, edit, eventually, noroshi


@pytest.fixture(scope="module")
def town(lasting_town):
    town, at = lasting_town.build(), lasting_town.folder
    edit(town.sites["station"], "bit_rate = 200000", "bit_rate = 3000000")
    for folder in "maker", "stranger":
        assert noroshi("update", "key", at / folder).returncode == 0
    append(
        town.sites["shelter"],
        f"""
        [update]
        key = "{at}/maker/update.pub"
        model = "VRK10F1"
        version = "1.0"
        apply = ["sh", "-c", 'cd {at};cp $0 $1;ln -sf $1 now;sleep 1', "{{file}}", "v{{version}}"]
        check = ["grep", "-q", "good", "{at}/now"]
        rollback = ["ln", "-sf", "v{{previous}}", "{at}/now"]
        check_s = 2
        """,
    )
    town.restart("station")
    town.restart("shelter")
    return town


def air(town, content, version, *flags, key="maker", model="VRK10F1"):
    file, package = town.folder / "content", town.folder / "package"
    file.write_bytes(content)
    signing = ["--key", town.folder / key / "update.key", "--model", model, "--version", version]
    assert noroshi("update", "pack", file, *signing, "-o", package, *flags).returncode == 0
    sent = noroshi(
        "update", "send", town.sites["hall"].config, "--package", package, "--area", "282103"
    )
    return sent.stdout.split()[1]


def test_software_is_joined_checked_and_installed_or_rolled_back(town):
    now, good = town.folder / "now", b"good" + os.urandom(600_000)
    identifier = air(town, good, "1.1")
    town.logged("shelter", "alert updated", identifier, "software 1.1 installed")
    assert now.read_bytes() == good
    assert "受信機の更新" not in town.page()

    town.logged("shelter", air(town, b"good", "1.0.9"), "not newer than 1.1")
    town.logged("shelter", air(town, b"good", "2", key="stranger"), "not signed with")
    town.logged("shelter", air(town, b"good", "2", model="OTHER"), "other-model")
    assert [path.name for path in town.folder.glob("v*")] == ["v1.1"]

    identifier = air(town, b"broken", "1.2")
    eventually((town.folder / "v1.2").exists)
    town.kill("shelter")  # as a broken update would
    eventually(lambda: now.read_bytes() == good)
    town.start("shelter")
    town.logged("shelter", identifier, "failed, and was rolled back")
    town.reading("shelter", "versions", {"software": "1.1", "settings": "0"})


def test_settings_are_tried_and_kept_or_dropped(town):
    def change(text, version):
        return air(town, text.encode("cp932"), version, "--settings")

    town.logged(
        "shelter", change('# 消防団\r\nreceiver.group_ids = ["916"]', "1"), "settings 1 installed"
    )
    town.logged("shelter", change("receiver.grup_ids = []", "2"), "the closest is group_ids")
    deaf = f'receiver.inputs = ["{town.free_address("udp")}"]'
    town.logged("shelter", change(deaf, "3"), "settings 3 rolled back")
    town.alert("shelter", town.send(group_ids=["916"]), presented=1)
    assert 'group_ids = ["916"]' in noroshi("check", town.sites["shelter"].config).stdout
