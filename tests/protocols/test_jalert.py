import contextlib
import gzip
import io
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

from noroshi.protocols.errors import BadInput
from noroshi.protocols.inputs.bulletin import Place
from noroshi.protocols.inputs.jalert import Frame, Framer
from noroshi.protocols.safexml import MAX_BYTES
from tests.recordings import RESAVED, alert, archive, frame, place, read, telegram, telegram_frame

MISSILE = "ミサイル発射。建物の中、又は地下に避難して下さい。①"


def zipped(data):
    result = io.BytesIO()
    with zipfile.ZipFile(result, "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("a.xml", data)
    return result.getvalue()


@given(
    st.lists(st.tuples(st.sampled_from([b"AN", b"bI", b"EN", b"JL"]), st.binary(max_size=60))),
    st.integers(1, 100),
)
def test_frames_come_whole_however_they_are_split(sent, size):
    stream, framer, got = b"".join(frame(*one) for one in sent), Framer(), []
    for at in range(0, len(stream), size):
        framer.feed(stream[at : at + size])
        got += iter(framer.next, None)
    assert got == [Frame(*one) for one in sent]


def test_answers():
    assert Frame(b"EN", b"chk").answer == b"00000003ENCHK"
    assert Frame(b"aN", b"x" * 25).answer == b"00000033ENACK00000025aN" + b"x" * 20
    assert Frame(b"AN", b"x" * 25).answer == b""


@pytest.mark.parametrize("pack", [bytes, gzip.compress, zipped])
@pytest.mark.parametrize("form", ["bom", "shift_jis"])
def test_a_telegram_reads_the_same_in_a_frame(shared, pack, form):
    data, where = telegram(shared, "32-39_11_02"), place(shared, "042021", "220")
    assert alert(telegram_frame(pack(RESAVED[form](data.decode()))), where) == alert(data, where)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"00720001BI", "over the limit"),
        (b"00000100BIabc", "cut short"),
        (frame(b"BI", b""), "no binary header"),
        (telegram_frame(gzip.compress(b"<a/>")[:-9]), "cut short"),
        (telegram_frame(gzip.compress(bytes(MAX_BYTES + 1))), "expands past"),
        (telegram_frame(zipped(bytes(MAX_BYTES + 1))), "expands past"),
        (frame(b"JL", b"no tar"), "archive is damaged"),
    ],
    ids=range(7),
)
def test_bad_data_is_refused_with_its_cause(data, cause):
    with pytest.raises(BadInput, match=cause):
        read(data, drill_flag="0")


@pytest.mark.parametrize("means_drill", "01")
@pytest.mark.parametrize("flag", "01")
def test_the_drill_flag_means_what_the_setting_says(flag, means_drill):
    found = alert(frame(b"JL", archive(MISSILE, flag)), drill_flag=means_drill)
    assert found.status == ("Exercise" if flag == means_drill else "Actual")
    assert (found.text, found.doubt) == ({"ja": MISSILE}, "")


def test_the_drill_flag_is_never_guessed():
    with pytest.raises(BadInput, match="drill flag"):
        read(archive(MISSILE, 1))
    assert "may be a drill" in alert(archive(MISSILE, ""), drill_flag="0").doubt


@given(st.sampled_from([archive(MISSILE, 1), zipped(b"<a/>"), gzip.compress(b"<a/>")]), st.data())
def test_damaged_data_is_read_or_refused(whole, data):
    damaged = bytearray(whole[:2100])
    for at in data.draw(st.lists(st.integers(0, len(damaged) - 1), max_size=4)):
        damaged[at] = data.draw(st.integers(0, 255))
    for framed in frame(b"JL", damaged), telegram_frame(damaged):
        with contextlib.suppress(BadInput):
            assert read(framed, drill_flag="0").alerts


@pytest.mark.parametrize("form", RESAVED)
def test_tottoris_test_mail_is_a_test(shared, form):
    text = (shared / "inputs/jalert/tottori_test_mail_20200805.txt").read_text("utf-8")
    found = alert(RESAVED[form](text), Place("312011"))
    assert (found.status, found.category) == ("Test", "CivilProtection")
    assert found.text == {"ja": "これは、Jアラートのテストです。"}


def test_an_officers_notice_about_j_alert_is_an_ordinary_mail():
    notice = "Subject: ミサイルへの備え\n\n明日はJアラートを点検します。\n対象地域:加古川市"
    assert alert(notice.encode()).format == "mail"


def test_a_mail_for_another_area_needs_a_person():
    mail = "J-ALERT\n「国民保護情報」\n2026年9月24日12時\nミサイル発射。\n対象地域:{}\n"
    assert not alert(mail.format("兵庫県").encode()).doubt
    assert alert(mail.format("兵庫県姫路市").encode()).doubt
