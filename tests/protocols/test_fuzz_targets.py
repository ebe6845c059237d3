"""What `make fuzz` starts from is read, and what it has found is refused."""

import pytest

from tests.fuzz.targets import TARGETS, zipped

NAMELESS = zipped().replace(b"a.xml", bytes(5))


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("ule_and_mpe", b">"),
        ("jalert", b"JL" + NAMELESS),
        *((name, b"<a xmlns='a}b'/>") for name in ("edxl", "inputs", "signature")),
    ],
)
def test_a_finding_stays_mended(name, data):
    assert not TARGETS[name][0](data)


@pytest.mark.parametrize("name", TARGETS)
def test_a_target_gets_past_the_first_check(name):
    run, seeds = TARGETS[name]
    assert any(map(run, seeds))
