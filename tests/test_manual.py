"""The manual says what the program does."""

import re
import tomllib
from pathlib import Path

from pydantic import TypeAdapter

import noroshi.protocols
from noroshi.actors.town_hall.draft import Draft
from noroshi.appliance.cli import app
from noroshi.config.reference import reference
from noroshi.config.settings import Settings

DOCS = Path(__file__).parents[1] / "docs"


def test_the_settings_page_is_current():
    assert (DOCS / "settings.md").read_text("utf-8") == reference(), "run `make docs`"


def test_every_public_name_command_and_field_is_listed():
    commands = [command.callback.__name__.replace("_", "-") for command in app.registered_commands]
    page = (DOCS / "interfaces.md").read_text("utf-8")
    names = [*noroshi.protocols.__all__, *commands, *Draft.model_fields]
    assert [name for name in names if not re.search(rf"`{name}\b", page)] == []


def test_the_example_settings_are_good():
    pages = "".join(page.read_text("utf-8") for page in DOCS.glob("*.md"))
    examples = re.findall(r"```toml\n(.*?)```", pages, re.DOTALL)
    assert len(examples) > 5
    for example in examples:
        for name, values in tomllib.loads(example).items():
            TypeAdapter(Settings.model_fields[name].annotation).validate_python(values)
