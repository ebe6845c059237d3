import pytest
from lxml import etree

from noroshi.appliance.converting import convert
from noroshi.protocols.edxl.message import Point
from noroshi.protocols.errors import BadInput
from noroshi.protocols.inputs.bulletin import Place
from tests.recordings import HERE, RESAVED, alert, cap, changed, place, read, rows
from tests.samples import KAKOGAWA


def test_no_foreign_alert_is_for_a_japanese_town_and_each_can_be_read(shared):
    paths = list((shared / "inputs/cap").iterdir())
    for path in paths:
        reading = read(path.read_bytes(), Place(KAKOGAWA, position=Point(34.76, 134.84)))
        assert reading.reason
        assert {one.action for one in reading.alerts} <= {"cancel"}
        assert all(one.text for one in read(path.read_bytes(), any_area=True).alerts)
    assert len(paths) == 12


def test_languages_and_an_old_encoding_in_real_alerts(shared):
    def real(name):
        return alert((shared / "inputs/cap" / name).read_bytes(), any_area=True)

    assert set(real("canada.cap").text) == {"en", "fr"}
    assert set(real("taiwan.cap").text) == {"zh-Hant"}
    assert "\ufffd" not in real("earthquake-iso8859-1.cap").text["en"]
    assert real("no_info_tag.cap").action == "cancel"


@pytest.mark.parametrize("form", RESAVED)
def test_a_resaved_copy_reads_the_same(form):
    assert alert(RESAVED[form](cap("a").decode())) == alert(cap("a"))


def test_version_1_1_reads_the_same():
    assert alert(changed(cap("a"), "cap:1.2", "cap:1.1")) == alert(cap("a"))


def test_severity_is_not_an_alert_level():
    assert alert(cap("a")).level is None


def test_a_cancel_does_not_repeat_the_alert():
    found = alert(cap("c", "Cancel", "a", "b"))
    assert (found.action, found.text) == ("cancel", {"ja": "先ほどの情報は取り消されました。"})


@pytest.mark.parametrize(
    ("area", "ours"),
    [
        ("<circle>34.75,134.83 5</circle>", True),
        ("<circle>34.75,134.73 5</circle>", False),
        ("<polygon>34,134 35,134 35,135 34,135 34,134</polygon>", True),
        ("<polygon>34,134 35,134 34,135 34,134</polygon>", False),
        ("<geocode><valueName>JIS</valueName><value>２８０００</value></geocode>", True),
        ("<geocode><valueName>SAME</valueName><value>282103</value></geocode>", False),
    ],
)
def test_areas(area, ours):
    where = Place(KAKOGAWA, position=Point(34.76, 134.84))
    assert bool(read(cap("a", area=area), where).alerts) == ours


@pytest.mark.parametrize(("old", "new"), [("Public", "Private"), (">Alert<", ">Ack<")])
def test_what_is_not_a_public_alert_gives_none(old, new):
    assert not read(changed(cap("a"), old, new)).bulletins


def test_an_unknown_status_is_never_taken_as_actual():
    with pytest.raises(BadInput, match="status"):
        read(changed(cap("a"), "Actual", "Real"))


def test_what_we_write_passes_the_oasis_schema_and_reads_back(shared):
    schema = etree.XMLSchema(file=shared / "inputs/schemas/CAP-v1.2.xsd")
    written = 0
    for row in rows(shared / "inputs/jma/expected.csv"):
        where = place(shared, row["municipality"], *row["tsunami_region"].split())
        for source in read((shared / "inputs/jma" / row["file"]).read_bytes(), where).alerts:
            data = convert(source, where, "cap")
            schema.assertValid(etree.XML(data))
            back = alert(data, where)
            assert (back.status, back.level) == (source.status, source.level)
            assert (back.action == "lift") == (source.action == "lift")
            written += 1
    assert written > 20


def test_markup_in_a_text_stays_text():
    source = alert(cap("a", text="&lt;b&gt;{town}&amp;"))
    for form in ("cap", "spf", "edxl"):
        assert alert(convert(source, HERE, form)).text["ja"] == "<b>{town}&"
