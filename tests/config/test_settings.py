import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import TypeAdapter

from noroshi.appliance.reading import load_settings, settings_from
from noroshi.config.load import BadSettings
from noroshi.config.presets import preset
from noroshi.config.values import Municipality

ROLES = ["town-hall", "backend", "station", "shelter"]
GOOD = preset("all", ROLES, {"municipality": "282103", "key_box": "simulator"})
HERE = Path("/srv/site")


def problems(text):
    with pytest.raises(BadSettings) as caught:
        settings_from(text, HERE)
    return caught.value.problems


def test_a_preset_is_good_and_listens_only_on_loopback():
    settings = settings_from(GOOD, HERE)
    assert settings.data_dir == HERE / "data"
    listeners = settings.web.listen, settings.backend.listen, *settings.receiver.inputs
    assert {one.host for one in listeners} == {"127.0.0.1"}
    assert settings.web.token is None and not settings.receiver.drills


def test_every_mistake_is_listed_at_once():
    text = """
        name = "Hall 1"
        roles = ["town-hall", "shelter"]
        bit_rate = 1
        [web]
        listen = "8080"
        [town_hall]
        municipality = 282104
        [key_box]
        port = "/dev/ttyUSB0"
        hold_sec = 3
        [station]
        outputs = ["tcp://127.0.0.1:1"]
    """
    assert sorted(problems(text)) == [
        "bit_rate: no such setting; the closest is station.bit_rate",
        "key_box.hold_sec: no such setting; the closest is hold_s",
        "link.backends: a town hall or station needs its backend's address",
        "name: 'Hall 1' is not a name of small letters, digits, dots and hyphens",
        "receiver.municipality: is required",
        "station.outputs[0]: 'tcp://127.0.0.1:1' is not an address with a port,"
        " such as udp://127.0.0.1:5004",
        "station: has no effect without the role station",
        "town_hall.municipality: 282104 has a wrong check digit; 28210 ends in 3",
        "web.listen: '8080' is not an address with a port, such as 127.0.0.1:8080",
    ]


@pytest.mark.parametrize("line", ['token = "hunter2"', 'tokn = "hunter2"', "token = hunter2"])
def test_a_mistake_never_quotes_a_secret(line):
    assert "hunter2" not in str(problems(GOOD.replace("[web]", f"[web]\n{line}")))


def test_a_secret_is_masked_when_printed():
    settings = settings_from(GOOD.replace("[web]", f'[web]\ntoken = "{"hunter2" * 4}"'), HERE)
    assert "hunter2" not in repr(settings) + settings.model_dump_json()
    assert settings.web.token.get_secret_value() == "hunter2" * 4


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp932"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    clean = GOOD.replace("# office", "office")
    saved = clean.replace('"282103"', '"２８２１０３"').replace("\n", "\r\n")
    (tmp_path / "a.toml").write_bytes(saved.encode(encoding))
    assert load_settings(tmp_path / "a.toml") == settings_from(clean, tmp_path)


def test_the_check_digit_holds_for_every_real_code(shared):
    cities = json.loads((shared / "inputs/codes/lg/cities.json").read_text("utf-8"))
    codes = [city["code"] for city in cities]
    assert TypeAdapter(list[Municipality]).validate_python(codes) == codes


SETTING_LINES = [line for line in GOOD.splitlines() if " = " in line and line[0] != "#"]
VALUES = st.recursive(st.booleans() | st.integers() | st.text(max_size=9), st.lists, max_leaves=3)


@given(st.sampled_from(SETTING_LINES), VALUES)
def test_any_value_is_taken_or_refused_in_single_lines(line, value):
    changed = f"{line.partition(' = ')[0]} = {json.dumps(value, ensure_ascii=False)}"
    try:
        assert settings_from(GOOD.replace(line, changed), HERE).roles
    except BadSettings as error:
        assert error.problems and not any("\n" in problem for problem in error.problems)
