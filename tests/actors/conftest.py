import pytest

from noroshi.actors.store.database import open_database


@pytest.fixture
def db(tmp_path):
    with open_database(tmp_path) as db, db.begin():
        yield db
