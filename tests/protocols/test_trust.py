import base64
import re
import subprocess
from datetime import UTC, datetime, timedelta

import pytest
from cryptography.hazmat.primitives.serialization import Encoding
from hypothesis import given
from hypothesis import strategies as st

from noroshi.protocols import Area, BadInput, Revocation, verify_message, write_message
from noroshi.protocols.trust import authority
from noroshi.protocols.trust.chain import OutsideCa, Reason, Trust, Untrusted
from noroshi.protocols.trust.signature import sign, verify
from tests.samples import HIMEJI, HYOGO, KAKOGAWA, NOW, Ca, message

CA = Ca()
ALERT = message(id="m1", document="d1")
SIGNED = CA.signed(ALERT)
REVOCATION = message(category="DocumentRevocation", revocation=Revocation("d1", NOW, "誤り"))
DSIG = "http://www.w3.org/2000/09/xmldsig#"
C14N = "http://www.w3.org/2001/10/xml-exc-c14n#"
TEMPLATE = f"""<Signature xmlns="{DSIG}"><SignedInfo><CanonicalizationMethod Algorithm="{C14N}"/>
<SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha256"/>
<Reference URI=""><Transforms><Transform Algorithm="{DSIG}enveloped-signature"/>
<Transform Algorithm="{C14N}"/></Transforms>
<DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/><DigestValue/></Reference>
</SignedInfo><SignatureValue/><KeyInfo><X509Data/></KeyInfo></Signature>"""


def test_a_signed_message_verifies():
    assert verify_message(SIGNED, CA.pem, NOW) == ALERT
    assert verify(SIGNED, CA.trust, NOW).original == SIGNED


@pytest.mark.parametrize(
    ("xml", "reason"),
    [
        (write_message(ALERT), Reason.UNSIGNED),
        (SIGNED.replace("開設".encode(), "閉鎖".encode()), Reason.ALTERED),
        (Ca().signed(ALERT), Reason.UNTRUSTED),
        (CA.signed(ALERT, HIMEJI), Reason.WRONG_AREA),
        (CA.signed(ALERT, links_as="town-hall"), Reason.WRONG_ROLE),
        (CA.signed(ALERT, signs_as="backend"), Reason.WRONG_ROLE),
        (CA.signed(REVOCATION), Reason.WRONG_ROLE),
        (sign(write_message(ALERT), CA.root), Reason.UNTRUSTED),
        (SIGNED[:-30], Reason.MALFORMED),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_must_not_act_is_refused_with_its_reason(xml, reason):
    with pytest.raises(Untrusted) as caught:
        verify(xml, CA.trust, NOW)
    assert caught.value.reason == reason


def test_a_town_may_not_add_a_neighbour_but_a_prefecture_may_address_both():
    both = message(areas=(Area(HIMEJI, "姫路市"), Area(KAKOGAWA, "加古川市")))
    with pytest.raises(Untrusted, match=f"may not address {HIMEJI}"):
        verify(CA.signed(both), CA.trust, NOW)
    assert verify(CA.signed(both, HYOGO), CA.trust, NOW).message == both


def test_the_operator_may_revoke():
    verified = verify(CA.signed(REVOCATION, signs_as="backend"), CA.trust, NOW)
    assert verified.message.revocation.document == "d1"


def test_a_clock_that_is_behind_does_not_refuse_a_new_certificate():
    assert verify(SIGNED, CA.trust, datetime(1970, 1, 1, tzinfo=UTC)).message == ALERT


def test_an_expired_certificate_gains_nothing_by_backdating():
    with pytest.raises(Untrusted, match="expired-certificate"):
        verify(SIGNED, CA.trust, NOW + timedelta(days=1000))


def test_a_comment_cannot_hide_part_of_the_text():
    split = SIGNED.replace("開設".encode(), "開<!-- -->設".encode())
    verified = verify(split, CA.trust, NOW)
    assert verified.message == ALERT
    assert verified.digest == verify(SIGNED, CA.trust, NOW).digest


def test_a_rightful_certificate_beside_the_signers_lends_it_nothing():
    rightful = base64.b64encode(CA.credential().certificate.public_bytes(Encoding.DER))
    added = b"<ds:X509Data><ds:X509Certificate>" + rightful + b"</ds:X509Certificate>"
    with pytest.raises(Untrusted, match="exactly one signer"):
        verify(CA.signed(ALERT, HIMEJI).replace(b"<ds:X509Data>", added), CA.trust, NOW)
    swapped = re.sub(rb"(<ds:X509Certificate>)[^<]*", rb"\g<1>" + rightful, Ca().signed(ALERT))
    with pytest.raises(Untrusted, match="bad-signature"):
        verify(swapped, CA.trust, NOW)


@given(st.integers(0, len(SIGNED) - 1), st.integers(0, 255))
def test_no_changed_byte_changes_what_is_read(at, byte):
    try:
        read = verify(SIGNED[:at] + bytes([byte]) + SIGNED[at + 1 :], CA.trust, NOW).message
    except Untrusted as refusal:
        assert "\n" not in str(refusal)
    else:
        assert read == ALERT


def test_a_signing_request_proves_its_key():
    key = authority.new_key()
    request = authority.signing_request(key, "hall")
    assert authority.requested_key(request) == key.public_key()
    der = bytearray(base64.b64decode(b"".join(request.splitlines()[1:-1])))
    der[der.index(b"hall")] ^= 1
    lines = request.splitlines()
    with pytest.raises(BadInput, match="its own key"):
        authority.requested_key(b"\n".join([lines[0], base64.b64encode(der), lines[-1]]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_ca_file_saved_on_windows_is_read(encoding):
    saved = CA.pem.decode().replace("\n", "\r\n").encode(encoding)
    assert authority.read_certificates(saved) == CA.roots


class TestAgainstXmlsec:
    @pytest.fixture
    def ca(self, tmp_path):
        ca = Ca(datetime.now(UTC))
        (tmp_path / "ca.pem").write_bytes(ca.pem)
        return ca

    def test_xmlsec_verifies_ours_and_notices_a_change(self, tool, tmp_path, ca):
        def accepted(xml):
            (tmp_path / "a.xml").write_bytes(xml)
            command = [tool("xmlsec1"), "--verify", "--trusted-pem", "ca.pem", "a.xml"]
            return subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0

        signed = ca.signed(message(sent_at=ca.now, text={"ja": "開設 <&>\r\n]]>", "en": "Open"}))
        assert accepted(signed)
        assert not accepted(signed.replace(b"Open", b"Shut"))

    def test_we_verify_xmlsecs_on_a_real_document(self, tool, tmp_path, ca, shared):
        real = (shared / "inputs/lalert/fmmc_sample_evacuation_v3_edited.xml").read_bytes()
        end = b"</edxlde:EDXLDistribution>"
        (tmp_path / "a.xml").write_bytes(real.replace(end, TEMPLATE.encode() + end))
        credential = ca.credential()
        (tmp_path / "key.pem").write_bytes(authority.key_pem(credential.key))
        (tmp_path / "own.pem").write_bytes(authority.certificates_pem([credential.certificate]))
        command = [tool("xmlsec1"), "--sign", "--privkey-pem", "key.pem,own.pem,ca.pem", "a.xml"]
        signed = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout
        assert "避難指示解除" in verify_message(signed, ca.pem, ca.now).text["ja"]


class TestOutsideCa:
    THEIRS = Ca()

    def trusting(self, municipalities, subject=None):
        return Trust(CA.roots, [OutsideCa(self.THEIRS.roots, municipalities, subject)])

    def test_it_vouches_only_within_its_municipalities(self):
        signed = self.THEIRS.signed(ALERT, HYOGO)
        assert verify(signed, self.trusting([KAKOGAWA]), NOW).signer.municipalities == {KAKOGAWA}
        with pytest.raises(Untrusted, match="wrong-area"):
            verify(signed, self.trusting([HIMEJI]), NOW)

    @pytest.mark.parametrize("subject", [None, "somebody else"])
    def test_its_link_certificates_sign_nothing(self, subject):
        signed = self.THEIRS.signed(ALERT, links_as="town-hall")
        with pytest.raises(Untrusted, match="wrong-area"):
            verify(signed, self.trusting([KAKOGAWA], subject), NOW)

    def test_it_cannot_make_an_operator(self):
        signed = self.THEIRS.signed(REVOCATION, signs_as="backend")
        with pytest.raises(Untrusted, match="wrong-role"):
            verify(signed, self.trusting([HYOGO], "hall"), NOW)
