import base64
import contextlib
from email.message import EmailMessage

import pytest
from hypothesis import given
from hypothesis import strategies as st

from noroshi.protocols.errors import BadInput
from tests.recordings import alert, read

TEXT = "①避難所 ㈱加古川"
# As Windows sends it: NEC's row 13 inside ISO-2022-JP.
JIS = b"\x1b$B-!HrFq=j\x1b(B \x1b$B-j2C8E@n\x1b(B"


def mail(body=b"text", *headers, subject=b"s"):
    head = [b"From: a@town.example", b"Subject: " + subject, *(one.encode() for one in headers)]
    return b"\r\n".join([*head, b"", body])


@pytest.mark.parametrize(
    ("charset", "data"),
    [
        ("ISO-2022-JP", JIS),
        ("Shift_JIS", TEXT.encode("cp932")),
        ("UTF-8", TEXT.encode()),
        ("unknown-8bit", TEXT.encode("cp932")),
    ],
)
def test_japanese_in_subject_and_body(charset, data):
    subject = b"=?%s?B?%s?=" % (charset.encode(), base64.b64encode(data))
    found = alert(mail(data, f"Content-Type: text/plain; charset={charset}", subject=subject))
    assert (found.title, found.text) == (TEXT, {"ja": TEXT})


@pytest.mark.parametrize("data", [JIS, TEXT.encode("cp932"), TEXT.encode()])
def test_japanese_with_no_label(data):
    found = alert(mail(data, subject=data))
    assert (found.title, found.text) == (TEXT, {"ja": TEXT})


def test_a_character_cut_between_two_encoded_words():
    halves = TEXT.encode()[:4], TEXT.encode()[4:]
    subject = b"\r\n ".join(b"=?UTF-8?B?%s?=" % base64.b64encode(one) for one in halves)
    assert alert(mail(subject=subject)).title == TEXT


def test_html_alone_gives_its_words():
    html = "<style>p{}</style><p>水位 &lt;3m&gt;</p><script>x()</script>避難<br>して"
    found = alert(mail(html.encode(), "Content-Type: text/html; charset=utf-8"))
    assert found.text == {"ja": "水位 <3m>\n避難\nして"}


def test_audio_and_images_are_carried_and_other_files_are_not():
    message = EmailMessage()
    message["Subject"] = "地図"
    message.set_content("本文\n-- \n署名")
    message.add_attachment(b"png", maintype="image", subtype="png", filename="../地図.png")
    message.add_attachment(b"wav", maintype="audio", subtype="wav", filename="a.wav")
    message.add_attachment(b"exe", maintype="application", subtype="x-dosexec", filename="a.exe")
    found = alert(bytes(message))
    assert found.text == {"ja": "本文"}
    assert [(one.path, one.data) for one in found.media] == [
        ("2/地図.png", b"png"),
        ("3/a.wav", b"wav"),
    ]


@pytest.mark.parametrize(
    "data",
    [
        mail(b"x", "Auto-Submitted: auto-replied"),
        mail(b"x", "Return-Path: <>"),
        mail(b"x", "X-Autoreply: yes"),
        mail(b"x", "Content-Type: multipart/report; boundary=b"),
        mail(subject="自動応答: 避難指示".encode()),
        mail().replace(b"a@", b"MAILER-DAEMON@"),
    ],
)
def test_bounces_and_automatic_replies_are_no_alerts(data):
    reading = read(data)
    assert (reading.bulletins, reading.reason) == ((), "it is a bounce or an automatic reply")


@pytest.mark.parametrize(
    ("text", "status"),
    [
        ("【訓練】避難してください", "Exercise"),
        ("これは訓練です。", "Exercise"),
        ("これはテストです", "Test"),
        ("これは訓練ではありません。避難してください", "Actual"),
        ("これは訓練ではなく本番です", "Actual"),
        ("これは訓練ではありません、本当の避難指示です", "Actual"),
    ],
)
def test_words_make_a_drill_only_when_they_say_so(text, status):
    assert alert(mail(text.encode())).status == status


def test_a_copy_sent_again_has_the_same_identity_and_another_mail_has_not():
    first = mail(b"x", "Message-ID: <1@a>")
    assert read(b"Received: by relay\r\n" + first).identity == read(first).identity
    assert read(mail(b"y", "Message-ID: <1@a>")).identity != read(first).identity


def test_too_many_parts_are_refused():
    nested = "".join(
        f"--{n}\nContent-Type: multipart/mixed; boundary={n + 1}\n\n" for n in range(2000)
    )
    with pytest.raises(BadInput, match="more than 100 parts"):
        read(mail(nested.encode(), "Content-Type: multipart/mixed; boundary=0"))


PIECES = [
    *(b"Content-Type: ", b"Content-Transfer-Encoding: ", b"Content-Disposition: ", b"Date: "),
    *(b"Subject: ", b"To: ", b"text/html", b"image/png", b"multipart/mixed; boundary=b", b"--b"),
    *(b"; charset=", b"; filename*=", b"utf-16", b"idna", b"base64", b"=?", b"?B?", b"?=", b"\r\n"),
    *(b"\x1b$B", b"\xff", b"\0", b"<![", b"(", b'"', b"''", b"1 Jan 9999 0:0 -2359", b"\r\n\r\n"),
]


@given(st.lists(st.sampled_from(PIECES), max_size=25))
def test_any_mail_is_read_or_refused(pieces):
    with contextlib.suppress(BadInput):
        reading = read(b"From: a@b\r\n" + b"".join(pieces) + b"\r\n\r\nbody")
        assert reading.bulletins or reading.reason
