import json

import pytest

from noroshi.protocols import BadInput
from noroshi.protocols.municipality import covers, municipality_code, municipality_names


def table(shared, name):
    return json.loads((shared / f"inputs/codes/lg/{name}.json").read_text("utf-8"))


def test_every_real_code_has_the_check_digit_we_compute_and_a_name(shared):
    codes = [r["code"] for name in ("prefectures", "cities", "wards") for r in table(shared, name)]
    assert len(codes) > 1900
    assert [municipality_code(code[:5]) for code in codes] == codes
    assert set(codes) <= municipality_names().keys()


def test_a_city_covers_its_own_wards_and_no_other(shared):
    wards = table(shared, "wards")
    for ward in wards:
        cities = {other["city_code"] for other in wards if covers(other["city_code"], ward["code"])}
        assert cities == {ward["city_code"]}
        assert covers(ward["pref_code"], ward["code"])
        assert not covers(ward["code"], ward["city_code"])


def test_neighbours_do_not_cover_each_other():
    assert not covers("282103", "282014")
    assert not covers("131016", "131024")
    assert not covers("270008", "282103")


def test_full_width_digits_read_like_plain_ones():
    assert municipality_code(" ２８２１０３ ") == "282103"


@pytest.mark.parametrize("text", ["282104", "2821", "992103", "", "28210３x", "٢٨٢١٠٣"])
def test_a_wrong_code_is_refused(text):
    with pytest.raises(BadInput):
        municipality_code(text)
