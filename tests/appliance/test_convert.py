import json

import pytest

from noroshi.protocols import read_message
from tests.recordings import telegram_path
from tests.system.harness import noroshi

HALL = """
name = "hall"
roles = ["town-hall"]
town_hall.municipality = "472077"
link.backends = ["https://127.0.0.1:1"]
inputs.regions.tsunami = ["802"]
"""


def convert(path, *more):
    return noroshi("convert", path, "--municipality", "０４２０２１", *more)


def test_a_line_for_an_alert_and_nothing_for_another_towns(shared):
    path = telegram_path(shared, "32-39_11_02")
    done = convert(path, "--to", "json", "--tsunami-region", "210", "--tsunami-region", "220")
    (line,) = map(json.loads, done.stdout.splitlines())
    expected = {"status": "Actual", "action": "issue", "category": "TsunamiForecast", "level": None}
    assert expected.items() <= line.items()
    assert "宮城県に大津波警報" in line["text"]["ja"]
    done = convert(path)
    assert (done.returncode, done.stdout) == (0, "")
    assert "no tsunami region is set" in done.stderr


def test_edxl_is_a_message_that_we_can_read(shared):
    done = convert(telegram_path(shared, "20210217140958"), "--to", "edxl")
    assert "石巻市 震度3" in read_message(done.stdout.encode()).text["ja"]


@pytest.mark.parametrize(
    ("content", "more", "cause"),
    [
        (b"", [], "empty"),
        (b"<a>", [], "not well-formed"),
        (b"hello", [], "not JMA XML"),
        (b"<a/>", ["--seismic-region", "2"], "3 digits"),
    ],
)
def test_bad_input_gives_one_line(tmp_path, content, more, cause):
    (tmp_path / "file").write_bytes(content)
    done = convert(tmp_path / "file", *more)
    (line,) = done.stderr.splitlines()
    assert (done.returncode > 0, cause in line) == (True, True)


def test_a_dry_run_tells_the_story_of_recorded_files(shared, tmp_path):
    config = tmp_path / "site.toml"
    config.write_text(HALL, "utf-8")
    (tmp_path / "junk").write_text("junk")
    files = [telegram_path(shared, one) for one in ("20220918154907", "20220918171502")]
    done = noroshi("dry-run", config, files[0], *files, tmp_path / "junk")
    verdicts = [line.partition(": ")[2] for line in done.stdout.splitlines() if line[0] != " "]
    assert verdicts[:3] == [
        "SEND Actual issue (built-in rule 4)",
        "ignore Actual issue (the town's situation has not changed)",
        "SEND Actual lift (it lifts what was sent)",
    ]
    assert verdicts[3].endswith("UNREADABLE")
