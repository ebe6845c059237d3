import pytest

from noroshi.actors.store.database import open_database


@pytest.fixture(params=["sqlite", "postgresql"])
def location(request, tmp_path):
    return tmp_path if request.param == "sqlite" else request.getfixturevalue("new_database")()


@pytest.fixture
def db(location):
    with open_database(location) as db, db.begin():
        yield db
