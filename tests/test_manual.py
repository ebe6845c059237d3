"""The manual says what the program does."""

import re
import tomllib
from pathlib import Path

from pydantic import TypeAdapter

import noroshi.protocols
from noroshi.actors.town_hall.draft import Draft
from noroshi.appliance.cli import app
from noroshi.config.load import section_of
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


def test_every_link_leads_to_a_page_and_a_heading():
    broken = []
    for page in (*DOCS.glob("*.md"), *DOCS.parent.glob("*.md")):
        for path, _, anchor in (
            one.partition("#") for one in re.findall(r"\]\(([^)]+)\)", page.read_text("utf-8"))
        ):
            target = page.parent / path if path else page
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M) if anchor else []
            known = [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings]
            if not target.exists() or (anchor and anchor not in known):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert broken == []


def test_the_conformance_table_names_real_settings_and_tests():
    sources = "".join(one.read_text("utf-8") for one in Path(__file__).parent.rglob("test_*.py"))
    rows = [line.split("|") for line in (DOCS / "conformance.md").read_text("utf-8").splitlines()]
    rows = [row for row in rows if len(row) == 6][2:]
    assert len(rows) == 8 + 2 + 4 + 4 + 2 + 15
    for *_, settings, tests, _ in rows:
        assert "`" in tests or "Hardware" in tests
        for name in re.findall(r"`(\w+)`", tests):
            assert f"def test_{name}(" in sources
        for name in re.findall(r"`([\w.]+)`", settings):
            section = Settings
            for step in name.split("."):
                section = section_of(section.model_fields[step].annotation)
