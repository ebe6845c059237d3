import contextlib

import pytest

from tests.system.harness import TestTown


@pytest.fixture
def town(tmp_path):
    with contextlib.closing(TestTown(tmp_path)) as town:
        yield town
    town.assert_no_traceback()


@pytest.fixture(scope="module")
def lasting_town(tmp_path_factory):
    with contextlib.closing(TestTown(tmp_path_factory.mktemp("town"))) as town:
        yield town
    town.assert_no_traceback()
