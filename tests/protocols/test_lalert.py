import base64
import hashlib
from datetime import timedelta

import pytest
from lxml import etree

from noroshi.appliance.converting import convert
from noroshi.protocols.errors import BadInput
from noroshi.protocols.inputs import soap, wording
from noroshi.protocols.inputs.bulletin import Place
from noroshi.protocols.safexml import parse_xml
from tests.recordings import HERE, NOW, RESAVED, alert, cap, evacuation, read, soap_token

CUT = None
# The notice's table: what was sent, then what a reader of 1.5, 2.0 and 2.1 gets.
TABLE = [
    (None, "避難準備", "避難準備", "避難準備", "高齢者等避難"),
    (None, "避難勧告", "避難指示", "避難指示", "避難指示"),
    (None, "避難指示", "避難指示", "避難指示", "避難指示"),
    (3, "避難準備", "避難準備", "警戒レベル3 避難準備", "警戒レベル3 高齢者等避難"),
    (4, "避難勧告", "避難指示", "警戒レベル4 避難指示", "警戒レベル4 避難指示"),
    (4, "避難指示", "避難指示", "警戒レベル4 避難指示", "警戒レベル4 避難指示"),
    (5, "災害発生情報", CUT, "警戒レベル5 災害発生情報", "警戒レベル5 緊急安全確保"),
    (3, "高齢者等避難", "避難準備", "警戒レベル3 避難準備", "警戒レベル3 高齢者等避難"),
    (5, "緊急安全確保", CUT, "警戒レベル5 災害発生情報", "警戒レベル5 緊急安全確保"),
]


@pytest.mark.parametrize("row", TABLE)
@pytest.mark.parametrize("column", range(3))
def test_every_cell_of_the_version_table(shared, row, column):
    level, sort, *cells = row
    reading = read(evacuation(shared, sort, level), lalert_version=wording.VERSIONS[column])
    if cells[column] is CUT:
        assert (reading.alerts, reading.reason) == ([], "version 1.5 has no such order")
        return
    (found,) = reading.alerts
    assert found.text["ja"].splitlines()[-1].startswith(f"{cells[column]} 発令：一ツ橋一丁目")
    assert found.level == (level if column else None)
    assert f">{cells[column].split()[-1]}<" in found.body.decode()
    for form in ("json", "edxl", "spf", "cap"):
        assert "勧告" not in convert(found, HERE, form).decode()


def test_each_file_gives_an_alert_or_a_clear_reason(shared):
    results = {}
    for path in (shared / "inputs/lalert").rglob("*.xml"):
        try:
            readings = [read(path.read_bytes(), one) for one in (HERE, Place("131016"))]
            results[path.stem] = sum(len(one.alerts) for one in readings)
        except BadInput as error:
            assert ": " in str(error)
            results[path.stem] = 0
    assert len(results) == 9
    assert results["soap_publish_evacuation_v4"] == 1
    assert results["fmmc_sample_evacuation_v3_edited"] == 1
    assert results["trimmed_no_jisX0402"] == results["commons_evacuation"] == 0


@pytest.mark.parametrize("form", RESAVED)
def test_a_resaved_copy_reads_the_same(shared, form):
    data = evacuation(shared)
    assert read(RESAVED[form](data.decode())) == read(data)


def test_a_heading_that_contradicts_its_body_needs_a_person(shared):
    found = alert((shared / "inputs/lalert/fmmc_sample_evacuation_v3_edited.xml").read_bytes())
    assert found.doubt == "its heading says lifted, and its body says in force"


def test_a_lift_and_a_cancel_are_told_apart(shared):
    assert alert(evacuation(shared, "避難指示", 4, "発令", "解除")).action == "lift"
    cancel = evacuation(shared, "避難指示", 4, "Type>Report<", "Type>Cancel<")
    assert alert(cancel).action == "cancel"


@pytest.mark.parametrize(
    ("text", "today"),
    [
        ("避難勧告を発令", "避難指示を発令"),
        ("避難準備・高齢者等避難開始を発令", "高齢者等避難を発令"),
        ("避難指示（緊急）を解除", "避難指示を解除"),
        ("避難準備をしてください", "避難準備をしてください"),
    ],
)
def test_abolished_terms_in_free_text(text, today):
    assert wording.modern(text) == today


def envelope(header):
    return parse_xml(f'<Envelope xmlns="{soap.ENVELOPE}">{header}</Envelope>'.encode())


def test_a_digest_is_sha1_of_nonce_time_and_password():
    created = "2026-09-24T03:00:00+00:00"
    digest = base64.b64encode(hashlib.sha1(b"abc" + created.encode() + b"open sesame").digest())
    header = soap_token("pref", "open sesame", NOW, b"abc")
    assert digest.decode() in header
    assert soap.check_token(envelope(header), {"pref": "open sesame"}, NOW) == b"abc".hex()


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("", "is needed"),
        (soap_token("pref", "guess", NOW), "is wrong"),
        (soap_token("nobody", "", NOW), "is wrong"),
        (soap_token("pref", "open sesame", NOW - timedelta(minutes=6)), "within five minutes"),
    ],
    ids=["none", "password", "user", "stale"],
)
def test_a_bad_token_is_refused(header, cause):
    with pytest.raises(BadInput, match=cause):
        soap.check_token(envelope(header), {"pref": "open sesame"}, NOW)


def test_the_answer_has_the_elements_that_the_wsdl_names(shared):
    wsdl = etree.parse(shared / "inputs/schemas/lalert_MQService.wsdl")
    declared = {one.get("name") for one in wsdl.iter("{*}element")}
    ours = [etree.QName(one).localname for one in etree.XML(soap.response())[0].iterdescendants()]
    assert ours == ["publishResponse", "processResponse", "code"]
    assert set(ours) <= declared


def test_spf_is_read_back_with_its_languages():
    source = alert(cap("a"))
    found = alert(convert(source, HERE, "spf"))
    assert (found.format, found.text, found.expires_at) == ("spf", source.text, source.expires_at)
