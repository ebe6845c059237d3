"""Other people's recordings, read in place, and the inputs of which no recording exists."""

import base64
import csv
import functools
import hashlib
import io
import os
import re
import tarfile
from datetime import UTC, datetime, timedelta

from noroshi.protocols.inputs.bulletin import Place
from noroshi.protocols.inputs.detect import Options, read_any
from tests.samples import KAKOGAWA

NOW = datetime(2026, 9, 24, 3, tzinfo=UTC)
HERE = Place(KAKOGAWA)

RESAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "shift_jis": lambda text: text.encode("cp932"),
    "crlf": lambda text: text.replace("\r\n", "\n").replace("\n", "\r\n").encode(),
}


@functools.cache
def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def telegram_path(shared, start):
    (path,) = (shared / "inputs/jma").glob(f"*/{start}*")
    return path


def telegram(shared, start, *changes):
    return changed(telegram_path(shared, start).read_bytes(), *changes)


def changed(data, *changes):
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old.encode() in data
        data = data.replace(old.encode(), new.encode())
    return data


def place(shared, code, *tsunami_regions, **more):
    towns = rows(shared / "inputs/codes/municipality_areas.csv")
    row = next(one for one in towns if one["code"] == code)
    seismic, weather = row["seismic_region_codes"].split(), row["weather_area_codes"].split()
    return Place(code, tuple(seismic), tsunami_regions, tuple(weather), **more)


def read(data, where=HERE, now=NOW, **options):
    return read_any(data, where, now, Options(**options))


def alert(data, where=HERE, now=NOW, **options):
    (found,) = read(data, where, now, **options).alerts
    return found


def issued_now(data):
    """A telegram or document with its first time moved to now, and the others with it."""
    times = re.compile(rb"\d{4}-\d\d-\d\dT[\d:.]+(Z|[+-]\d\d:\d\d)")
    shift = datetime.now(UTC) - datetime.fromisoformat(times.search(data)[0].decode())

    def moved(found):
        return (datetime.fromisoformat(found[0].decode()) + shift).isoformat().encode()

    return times.sub(moved, data)


def frame(kind, payload):
    return b"%08d%s%s" % (len(payload), kind, payload)


def telegram_frame(body, kind=b"bI"):
    heading = b"ISSW01 RJTD 110549"
    return frame(kind, b"\x15" + bytes(8) + bytes([len(heading)]) + bytes(10) + heading + body)


def archive(text, flag):
    files = {"Contents.ini": f"[Contents000]\r\nTrainingFlg={flag}\r\n", "本文.txt": text}
    data = io.BytesIO()
    with tarfile.open(fileobj=data, mode="w", format=tarfile.USTAR_FORMAT, encoding="cp932") as tar:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content.encode("cp932"))
            tar.addfile(member, io.BytesIO(content.encode("cp932")))
    return data.getvalue()


def cap(identifier, kind="Alert", *references, text="川から離れてください。", sent=NOW, area=None):
    area = area or f"<geocode><valueName>JISX0402</valueName><value>{KAKOGAWA}</value></geocode>"
    infos = (
        f"""<info><language>{language}</language><category>Met</category><event>洪水</event>
        <urgency>Immediate</urgency><severity>Severe</severity><certainty>Likely</certainty>
        <expires>{(sent + timedelta(hours=2)).isoformat()}</expires>
        <description>{said}</description><area><areaDesc>流域</areaDesc>{area}</area></info>"""
        for language, said in (("ja-JP", text), ("en-US", "Keep away from the river."))
    )
    earlier = " ".join(f"pref.example,{one},{sent.isoformat()}" for one in references)
    return f"""<alert xmlns="urn:oasis:names:tc:emergency:cap:1.2">
    <identifier>{identifier}</identifier><sender>pref.example</sender>
    <sent>{sent.isoformat()}</sent><status>Actual</status><msgType>{kind}</msgType>
    <scope>Public</scope><references>{earlier}</references>{"".join(infos)}</alert>""".encode()


def evacuation(shared, sort="避難準備", level=None, *changes):
    """L-Alert's one whole delivery, as a real order of this kind for Kakogawa."""
    stated = f"<pcx_cns_i8:AlertLevel>警戒レベル{level}</pcx_cns_i8:AlertLevel>" if level else ""
    data = changed(
        (shared / "inputs/lalert/soap_publish_evacuation_v4.xml").read_bytes(),
        *("避難準備", sort, ">131016<", f">{KAKOGAWA}<", ">Test<", ">Actual<"),
        *("<pcx_cns_i8:Sort>", stated + "<pcx_cns_i8:Sort>"),
    )
    return changed(data, *changes)


def sentences(path):
    return [line for line in path.read_bytes().splitlines() if line.startswith(b"$")]


def bits_of(sentence):
    return int(sentence.split(b",")[2][:63], 16) >> 2


def with_fields(frame, *fields):
    """A QZSS frame with (offset, bits, value) fields replaced, and its CRC-24Q made again."""
    digits = f"{frame:0250b}"[:226]
    for offset, count, value in fields:
        digits = digits[:offset] + f"{value:0{count}b}" + digits[offset + count :]
    crc = 0
    for digit in digits:
        crc = (crc << 1 & 0xFFFFFF) ^ (0x864CFB if crc >> 23 != int(digit) else 0)
    return int(digits, 2) << 24 | crc


def soap_token(user, password, created, nonce=None):
    nonce, created = nonce or os.urandom(16), created.isoformat()
    digest = hashlib.sha1(nonce + created.encode() + password.encode()).digest()
    oasis = "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss"
    return f"""<Header xmlns="http://schemas.xmlsoap.org/soap/envelope/">
    <Security xmlns="{oasis}-wssecurity-secext-1.0.xsd"><UsernameToken><Username>{user}</Username>
    <Password Type="{oasis}-username-token-profile-1.0#PasswordDigest"
    >{base64.b64encode(digest).decode()}</Password><Nonce>{base64.b64encode(nonce).decode()}</Nonce>
    <Created xmlns="{oasis}-wssecurity-utility-1.0.xsd">{created}</Created>
    </UsernameToken></Security></Header>"""
