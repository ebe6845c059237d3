import json
import re
from dataclasses import replace
from datetime import timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

from noroshi.protocols import (
    Area,
    BadInput,
    Circle,
    Consumer,
    Event,
    Kind,
    Media,
    OperationRequest,
    Point,
    Publisher,
    Recipient,
    Revocation,
    Status,
    Task,
    read_message,
    write_message,
)
from noroshi.protocols.edxl import names
from noroshi.protocols.edxl.addressing import Address, select, tasks_for
from noroshi.protocols.edxl.descriptors import read_descriptor, write_descriptor
from noroshi.protocols.edxl.priority import priority_of
from tests.samples import HIMEJI, HYOGO, KAKOGAWA, KOBE, KOBE_NADA, NOW, lock_request, message

FMMC = "inputs/lalert/fmmc_sample_evacuation_v3_edited.xml"
BOX = Consumer(id="box", consumer_class="automaticShelterManager", receptor="east")
EVERY_RECIPIENT_PROPERTY = {
    "deviceClass": "loudSpealer",
    "consumerDescriptorId": "g",
    "wakeUp": True,
    "action": "01",
    "validDateTime": "2026-07-01T12:45:00+09:00",
    "reproductionClass": ["text", "audio"],
    "reproductionTime": 30,
    "reproductionCount": 999,
    "storeOperation": "playandStore",
    "report": True,
    "reproductionSpeed": 1.2,
    "reproductionVolume": 100,
    "reproductionDateTime": "2026-07-01T12:15:00+09:00",
    "reproductionMedia": ["0009F2", "12"],
    "reproductionRepeat": "0 17 * * 1",
    "reproductionType": "VRK10F1",
    "reproductionVersion": "1.1.1",
}
TRIANGLE = (Point(34.7, 134.8), Point(34.8, 134.8), Point(34.8, 134.9))
FULL = message(
    id="m1",
    document="d1",
    kind=Kind.UPDATE,
    revision=5,
    previous_revision=4,
    return_id="00A1B2",
    category="EvacuationOrder",
    areas=(Area(KAKOGAWA, "加古川市", "かこがわし", "", (Circle(TRIANGLE[0], 0),), (TRIANGLE,)),),
    publisher=Publisher(KAKOGAWA, "危機管理課", "加古川市", "city.example"),
    description="避難指示",
    incident="大雨",
    text={"ja": "避難 <b>&\r\n ]]> してください", "en": "Evacuate", "zh-Hans": "请避难"},
    level=4,
    target_at=NOW,
    air_at=NOW + timedelta(minutes=1),
    event=Event("jalert-1", (HYOGO, HIMEJI)),
    recipients=(Recipient.model_validate(EVERY_RECIPIENT_PROPERTY),),
    consumers=(Consumer(id="g", group_ids=("916",), area_codes=("0501", "282100601")),),
    media=(
        Media("image/jpeg", b"\xff\xd8", path="imgs/map.jpg", media_id="0009F2"),
        Media("audio/ogg", b"OggS", language="en", consumers=(Consumer(id="all"),)),
        Media("text/plain", b"", path="empty.txt"),
        Media("video/mp4", uri="urn:example:film", path="film.mp4"),
    ),
    operations=(
        OperationRequest(
            (BOX,), (Task("unlock", ("buildingLock",)), Task("on", ("light",)), Task(None))
        ),
    ),
)
XML = write_message(FULL)


def paths(root):
    """Every path of elements, with the PCXML version taken out of the namespaces."""
    return [
        tuple(re.sub(r"\d(/?\})", r"\1", one.tag) for one in (*element.iterancestors(), element))
        for element in root.iter("{*}*")
    ]


def test_everything_written_is_read_back():
    assert read_message(XML) == FULL


def test_a_revocation_is_read_back():
    revocation = message(
        category="DocumentRevocation",
        revocation=Revocation("d1", NOW, "誤配信"),
        text={},
        title="",
        first_created_at=None,
        valid_until=None,
    )
    assert read_message(write_message(revocation)) == revocation


def test_the_descriptors_have_exactly_the_guidelines_properties(shared):
    guideline = (shared / "spec/fdma-guideline.txt").read_text("utf-8")
    for letter, kind in ("A", Recipient), ("B", Consumer):
        listed = set(re.findall(rf"^{letter}-\d+\t(\w+)\t", guideline, re.MULTILINE))
        assert listed == {field.alias for field in kind.model_fields.values()}
    written = write_descriptor(FULL.recipients[0])
    assert json.loads(written) == EVERY_RECIPIENT_PROPERTY
    assert json.loads(write_descriptor(BOX))["Receptor"] == "east"


def test_categories_and_device_classes_are_the_guidelines(shared):
    guideline = (shared / "spec/fdma-guideline.txt").read_text("utf-8")

    def choices(start, end):
        return re.findall(r'\*\t+"(\w+)"', guideline.split(start)[1].split(end)[0])

    assert choices("\n91\t", "\n127\t") == list(names.CATEGORIES)
    assert choices("\nA-1\t", "\nA-12\t") == list(names.DEVICE_CLASSES)


def test_the_real_sample_is_read(shared):
    read = read_message((shared / FMMC).read_bytes())
    assert read.text == {"ja": "平成22年12月8日、別府町（A地区）避難指示解除。（サンプル）"}
    assert (read.kind, read.revision, read.level) == (Kind.UPDATE, 0, None)
    assert read.document == "7e573043-fc3c-4a6b-bdb8-a9608233b0af"
    circle = Circle(Point(34.764743, 134.842758), 0)
    assert read.areas == (Area(KAKOGAWA, "加古川市", "かこがわし", "", (circle,)),)
    assert read.publisher.code == HYOGO
    assert read.expires_at == read.sent_at + timedelta(days=1)
    assert read_message(write_message(replace(read, revision=2))).body == read.body != b""


@pytest.mark.parametrize("name", ["trimmed_v3", "trimmed_head_v4", "trimmed_no_jisX0402"])
def test_any_prefix_and_pcxml_version_is_read(shared, name):
    read = read_message((shared / f"inputs/lalert/{name}.xml").read_bytes())
    assert read.text["ja"].startswith("平成22年11月30日、A地区")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp932", "euc_jp"])
def test_a_resaved_copy_reads_the_same(shared, encoding):
    text = (shared / FMMC).read_text("utf-8-sig")
    copy = ("\n" + text).replace("\n", "\r\n").replace("282103", "２８２１０３").encode(encoding)
    assert read_message(copy) == read_message(text.encode())


def test_without_our_extensions_only_what_real_commons_documents_have_is_left(shared):
    root = etree.fromstring(XML)
    for name in ("contentObject", "recipientRole", "senderRole"):
        for element in root.findall(f"{{{names.EDXL}}}{name}"):
            root.remove(element)
    plain = etree.tostring(root)
    assert b"noroshi" not in plain and b"acpn" not in plain
    soap = etree.parse(shared / "inputs/lalert/soap_publish_evacuation_v4.xml")
    real = etree.fromstring(etree.tostring(soap.find(".//{*}EDXLDistribution")))
    known = {*paths(real), *paths(etree.parse(shared / FMMC).getroot())}
    # These two are in the guideline's table (items 29 and 63) and in neither sample.
    unseen = {path[-1].partition("}")[2] for path in paths(root) if path not in known}
    assert unseen <= {"polygon", "publishingOrganizationName"}
    assert read_message(plain).text == {"ja": FULL.text["ja"]}


def test_the_oasis_part_passes_the_oasis_schema(shared):
    schema = etree.XMLSchema(etree.parse(shared / "inputs/schemas/edxl-de-1.0.xsd"))
    root = etree.fromstring(XML)
    assert not schema.validate(root)  # no commons document does
    for element in root.findall(f"{{{names.COMMONS}}}*"):
        root.remove(element)
    schema.assertValid(root)


def test_descriptors_are_read_as_the_guideline_prints_them():
    text = '{ id: "group2" // コメント\n , areaCode: ["282100501", "０６０１"], groupIds: [916], }'
    expected = Consumer(id="group2", area_codes=("282100501", "0601"), group_ids=("916",))
    assert read_descriptor(Consumer, text) == expected
    assert expected.area_codes == ("282100501", "0601")


def test_the_trials_spelling_of_attachment_path_is_read():
    assert read_message(XML.replace(b"attachmentPath", b"attachementPath")) == FULL


def test_the_level_of_an_lalert_body_is_the_gravest_not_lifted():
    detail = "<Detail><AlertLevel>警戒レベル{}</AlertLevel><IssueOrLift>{}</IssueOrLift></Detail>"
    details = detail.format("３", "発令") + detail.format(4, "解除")
    body = f'<EvacuationOrder xmlns="urn:body">{details}</EvacuationOrder>'.encode()
    assert read_message(write_message(message(body=body))).level == 3


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        (b">282103<", b">282104<", "jisX0402: 282104 has a wrong check digit"),
        (b">Actual<", b">Real<", "distributionStatus: 'Real' is not one of"),
        (b">Actual<", b">Exercise<", "Control/distributionStatus: is Actual"),
        (b">m1<", b"><", "distributionID: is required"),
        (b"34.7,134.8,0", b"94.7,134.8,0", "circle: 94.7,134.8 is outside"),
        (b" 34.8,134.9<", b"<", "polygon: .* is not three or more"),
        (b'Volume":100', b'Volume":101', r"value\[1\]: reproductionVolume: .* 100"),
        (b'"0501"', b'"501"', "areaCodes.0: '501' is not an area code"),
        (b'{"id":"g"', b'{"id" "g"', "is not JSON5"),
        (b'{"id":"g"', b"[" * 500, "more than the limit of 32"),
        (b">/9g=<", b">/9g*<", "contentData: is not base64"),
        (b"size>2<", b"size>3<", "size: is 3, but"),
        (b"<acpn_or:report/>", b"", "must have either operation or report"),
        (
            b"2026-07-01T12:00:00+09:00",
            b"9999-12-31T23:59:59",
            "dateTimeSent: .* outside the years",
        ),
        (b"<edxlde:EDXL", b"<!DOCTYPE a [<!ENTITY e 'x'>]><edxlde:EDXL", "DOCTYPE"),
        (b">m1<", b">" + b"<a>" * 70 + b"</a>" * 70 + b"<", "deeper than 64"),
        (b">m1<", b">" + b"<a>" * 9000 + b"</a>" * 9000 + b"<", "deeper than 64"),
        (b">m1<", b">" + b"<a/>" * 200_000 + b"<", "more than 200000 tags"),
        (b">m1<", b">" + b" " * 2**23 + b"<", "larger than the limit"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_a_reading_error_names_the_element_and_the_rule(old, new, problem):
    assert old in XML
    with pytest.raises(BadInput, match=problem):
        read_message(XML.replace(old, new, 1))


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({"areas": ()}, "targetArea: at least one"),
        ({"areas": (Area(None, "町"),)}, "jisX0402: is required"),
        ({"areas": (Area("282100", "町"),)}, "wrong check digit"),
        ({"urgency": "Immediate"}, "urgency: an originator may not"),
        ({"status": Status.SYSTEM}, "may not send System"),
        ({"revision": 2}, "a Report is revision 1"),
        ({"kind": Kind.CANCEL}, "must be above"),
        ({"category": "Evacuation"}, "the closest is EvacuationOrder"),
        ({"category": "DocumentRevocation"}, "only when"),
        ({"text": {"en": "Hello"}}, "Japanese text is required"),
        ({"text": {"ja": "a\x00"}}, r"text: .* U\+0000"),
        ({"text": {"ja": "a", "English!": "b"}}, "not a language tag"),
        ({"valid_until": NOW}, "ValidDateTime"),
        ({"return_id": "12"}, "3 bytes"),
        ({"recipients": (Recipient(device_class="loudSpeaker"),)}, "closest is loudSpealer"),
        ({"recipients": (Recipient(device_class="radio", consumer_descriptor_id="x"),)}, "A-12"),
        ({"recipients": (Recipient(device_class="radio", reproduction_repeat="soon"),)}, "cron"),
        ({"consumers": (Consumer(id="a", areaCodez=["0501"]),)}, "closest is areaCodes"),
        ({"consumers": (Consumer(id="a", area_codes=["282010501"]),)}, "in no targetArea"),
        ({"consumers": (Consumer(id="a"), Consumer(id="a", group_ids=["1"]))}, "two different"),
        ({"media": (Media("a/b", b"1", path="../x"),)}, "relative path"),
        ({"media": (Media("a/b", b"1", path="x"),) * 2}, "unique"),
        ({"media": (Media("a/b", b"1"),)}, "item 16"),
        (lock_request("on"), "cannot do 'on' on 'buildingLock'"),
    ],
)
def test_a_broken_rule_is_named(changes, problem):
    with pytest.raises(BadInput, match=problem):
        write_message(message(**changes))


def test_every_broken_rule_is_listed_at_once():
    with pytest.raises(BadInput) as caught:
        write_message(message(areas=(), category="X", level=9))
    assert len(caught.value.problems) == 3


@given(st.text(min_size=1))
def test_any_text_is_kept_or_clearly_refused(text):
    try:
        xml = write_message(message(text={"ja": text}))
    except BadInput as error:
        assert "control character" in str(error) or "text is required" in str(error)
    else:
        assert read_message(xml).text["ja"] == text.strip(" \t\r\n")


@given(st.data())
def test_any_value_in_any_element_is_read_or_refused_in_one_line(data):
    root = etree.fromstring(XML)
    element = data.draw(st.sampled_from(list(root.iter())[1:]))
    element.text = data.draw(st.text('0129-+:.,T e{}[]"Ｚ\n', max_size=24))
    if data.draw(st.booleans()):
        element.getparent().remove(element)
    try:
        assert read_message(etree.tostring(root)).expires_at
    except BadInput as error:
        assert "\n" not in str(error)


@given(
    st.sampled_from(list(EVERY_RECIPIENT_PROPERTY)),
    st.none() | st.floats() | st.text() | st.lists(st.integers()),
)
def test_any_value_of_any_property_is_read_or_refused_by_name(name, value):
    try:
        read = read_descriptor(Recipient, json.dumps(EVERY_RECIPIENT_PROPERTY | {name: value}))
    except BadInput as error:
        assert name in str(error)
    else:
        assert read_descriptor(Recipient, write_descriptor(read)) == read


class TestAddressing:
    SIGN = Address(KAKOGAWA, "publicSignage", frozenset({"0501"}), frozenset({"916"}))

    @pytest.mark.parametrize(
        ("consumer", "selected"),
        [
            ({}, True),
            ({"area_codes": ["0501"]}, True),
            ({"area_codes": ["282100501"]}, True),
            ({"area_codes": ["282010501"]}, False),
            ({"area_codes": ["0601"]}, False),
            ({"group_ids": ["916", "1"]}, True),
            ({"group_ids": ["1"]}, False),
            ({"group_ids": ["916"], "area_codes": ["0601"]}, False),
            ({"consumer_class": "automaticShelterManager"}, False),
        ],
    )
    @pytest.mark.parametrize("reference", ["g", None])
    def test_every_given_property_narrows_the_group(self, consumer, selected, reference):
        alert = message(
            recipients=(Recipient(device_class="publicSignage", consumer_descriptor_id=reference),),
            consumers=(Consumer(id="g", **consumer),),
        )
        assert (select(alert, self.SIGN) is not None) == selected

    @pytest.mark.parametrize(
        ("target", "here", "selected"),
        [
            (KAKOGAWA, KAKOGAWA, True),
            (HIMEJI, KAKOGAWA, False),
            (HYOGO, KAKOGAWA, True),
            (KOBE, KOBE_NADA, True),
        ],
    )
    def test_the_municipality_must_match(self, target, here, selected):
        alert = message(areas=(Area(target, "町"),))
        assert (select(alert, Address(here, "radio")) is not None) == selected

    def test_the_first_descriptor_that_matches_class_and_group_is_taken(self):
        recipients = tuple(
            Recipient(device_class=kind, consumer_descriptor_id=group, reproduction_count=count)
            for count, (kind, group) in enumerate(
                [
                    ("radio", "a"),
                    ("publicSignage", "b"),
                    ("publicSignage", "a"),
                    ("publicSignage", "a"),
                ]
            )
        )
        consumers = Consumer(id="a"), Consumer(id="b", group_ids=["1"])
        alert = message(recipients=recipients, consumers=consumers)
        assert select(alert, self.SIGN).reproduction_count == 2

    def test_a_request_reaches_only_its_own_receptor(self):
        box = Address(KAKOGAWA, "IoTConcent", consumer_class="automaticShelterManager")
        assert len(tasks_for(FULL, replace(box, receptor="east"))) == 3
        assert tasks_for(FULL, replace(box, receptor="west")) == tasks_for(FULL, box) == []


def test_urgent_kinds_go_first_and_a_drill_never_does():
    ranked = [
        message(category="TsunamiForecast"),
        message(category="EvacuationOrder", level=4),
        message(category="Shelter"),
        message(category="CivilProtection", status=Status.EXERCISE),
        message(recipients=(Recipient(device_class="OTA", wake_up=True),)),
    ]
    assert [priority_of(one) for one in ranked] == [0, 1, 2, 3, 4]
