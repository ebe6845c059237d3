import json
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from noroshi.protocols.errors import BadInput
from noroshi.protocols.inputs.bulletin import ADVISORY, DANGER, EMERGENCY, Place
from noroshi.protocols.municipality import municipality_code
from tests.recordings import RESAVED, alert, place, read, rows, telegram

STATUSES = {"通常": "Actual", "訓練": "Exercise", "試験": "Test"}


def labelled(shared):
    for row in rows(shared / "inputs/jma/expected.csv"):
        where = place(shared, row["municipality"], *row["tsunami_region"].split())
        yield row, (shared / "inputs/jma" / row["file"]).read_bytes(), where


def test_every_labelled_row(shared):
    got, wanted = [], []
    for row, data, where in labelled(shared):
        alerts = read(data, where).alerts
        said = [(one.status, row["phrase"] in one.text["ja"]) for one in alerts]
        got.append((row["note"], said))
        wanted.append(
            (row["note"], [(STATUSES[row["status"]], True)] * (row["concerned"] == "yes"))
        )
    assert got == wanted
    assert len(got) == 35


@pytest.mark.parametrize("form", RESAVED)
def test_a_resaved_copy_reads_the_same(shared, form):
    for _, data, where in labelled(shared):
        assert read(RESAVED[form](data.decode()), where) == read(data, where)


def test_every_telegram_gives_an_alert_or_a_reason_in_any_town(shared):
    paths = list((shared / "inputs/jma").glob("*/*.xml"))
    towns = [row["code"] for row in rows(shared / "inputs/codes/municipality_areas.csv")[::150]]
    for path in paths:
        data = path.read_bytes()
        named = re.findall(r"<Code>(\d{5})\d\d<", data.decode())[:3]
        for code in [*towns, *(municipality_code(one) for one in named if "01" < one < "48")]:
            reading = read(data, Place(code, tsunami_regions=("220",), nankai_trough=True))
            assert reading.alerts or reading.reason
            assert all(one.title and one.text["ja"] for one in reading.alerts)
    assert len(paths) == 72


@pytest.mark.parametrize(
    ("file", "town", "level", "severity"),
    [
        ("15_16_03", "012149", 4, DANGER),  # code 43
        ("15_16_01", "012149", 4, DANGER),  # code 49
        ("20260728_miyazaki", "452084", 2, ADVISORY),  # code 10
        ("15_14_01_170216_VPWW54", "131041", None, EMERGENCY),  # its name states no level
    ],
)
def test_the_level_comes_from_the_name_and_not_from_a_range_of_codes(
    shared, file, town, level, severity
):
    found = alert(telegram(shared, file), place(shared, town))
    assert (found.level, found.severity) == (level, severity)


def test_a_code_that_is_new_to_us_is_still_a_warning(shared):
    data = telegram(shared, "15_16_03", "<Code>43</Code>", "<Code>77</Code>")
    assert alert(data, place(shared, "012149")).level == 4


def test_a_town_is_told_its_own_warning_and_not_the_countrys_gravest(shared):
    found = alert(telegram(shared, "32-39_11_02"), place(shared, "012068", "100"))
    assert (found.title, found.severity) == ("津波注意報", ADVISORY)
    assert "大津波" not in found.text["ja"]


def test_a_seismic_code_is_not_taken_for_a_tsunami_code(shared):
    assert not read(telegram(shared, "32-39_11_02"), place(shared, "032026")).alerts
    assert not read(telegram(shared, "32-35_08_01"), place(shared, "032018", "210")).alerts


@pytest.mark.parametrize(
    ("file", "prefecture"), [("32-35_08_01", "030007"), ("37_01_01", "380008")]
)
def test_a_site_with_only_a_prefecture_hears_of_its_earthquakes(shared, file, prefecture):
    assert read(telegram(shared, file), Place(prefecture)).alerts
    assert not read(telegram(shared, file), Place("470007")).alerts


def test_an_early_warning_is_read_from_its_present_kind_and_not_its_last(shared):
    assert alert(telegram(shared, "37_01_01"), place(shared, "382035")).severity == DANGER


@pytest.mark.parametrize("words", ["Ｍ８を超える巨大地震", "Ｍ不明"])
def test_a_magnitude_that_is_not_a_number_is_told_in_words(shared, words):
    data = re.sub(
        r'description="Ｍ[^"]*">[^<]*',
        f'description="{words}">NaN',
        telegram(shared, "32-35_04_04").decode(),
    )
    text = alert(data.encode(), place(shared, "462039")).text["ja"]
    assert words in text
    assert "NaN" not in text


def test_an_eruption_that_comes_as_a_distant_earthquake_is_no_alert(shared):
    reading = read(telegram(shared, "20231120170318"))
    assert (reading.alerts, reading.reason) == ([], "nothing in it concerns 加古川市")


def test_full_width_and_padded_codes_read_like_clean_ones(shared):
    where = place(shared, "462039")
    odd = telegram(shared, "32-35_04_04", "<Code>4620300<", "<Code> ４６２０３００\n<")
    assert alert(odd, where) == alert(telegram(shared, "32-35_04_04"), where)


def test_each_ward_belongs_to_its_own_city_and_no_other(shared):
    wards = json.loads((shared / "inputs/codes/lg/wards.json").read_text("utf-8"))
    cities = {ward["city_code"] for ward in wards}
    for ward in wards:
        code = ward["code"][:5] + "00"
        assert [one for one in cities if Place(one).touches(code)] == [ward["city_code"]]


def test_a_ward_is_not_found_by_its_bare_name(shared):
    data = telegram(shared, "18_01_01", "大阪市中央区", "堺市北区")
    assert read(data, Place("271462")).alerts  # Sakai's 北区
    assert not read(data, Place("271276")).alerts  # Osaka's


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("<Status>通常", "<Status>本番", "Control/Status"),
        ("<InfoType>発表", "<InfoType>", "Head/InfoType"),
        ("<Code>53</Code>", "<Code>58</Code>", "no known kind of tsunami warning"),
    ],
)
def test_what_is_not_understood_is_refused_by_name(shared, old, new, cause):
    with pytest.raises(BadInput, match=cause):
        read(telegram(shared, "32-39_11_02", old, new), place(shared, "042021", "220"))


@given(st.data())
def test_a_telegram_with_any_values_is_read_or_refused(shared, data):
    small = [one for one in labelled(shared) if len(one[1]) < 40_000]
    _, original, where = data.draw(st.sampled_from(small))
    pieces = re.split(r"(?<=>)([^<\s][^<]*)(?=</)", original.decode())
    for at in data.draw(st.lists(st.integers(0, len(pieces) // 2 - 1), max_size=30)):
        pieces[2 * at + 1] = data.draw(st.sampled_from(["", "NaN", "-1", "９９", "²", "取消", "0"]))
    try:
        reading = read("".join(pieces).encode(), where)
    except BadInput:
        return
    assert reading.bulletins or reading.reason
