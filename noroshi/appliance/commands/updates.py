"""Making and airing updates."""

from pathlib import Path
from typing import Annotated
from urllib.parse import urlencode

import typer
from typer import Argument, Option

from noroshi.appliance.commands.sending import TownConfig, post_and_follow
from noroshi.appliance.reading import read_file
from noroshi.config.load import parse_changes
from noroshi.protocols import update
from noroshi.protocols.errors import BadInput
from noroshi.protocols.text import decode_text, narrow

app = typer.Typer(
    help="Update receivers over the air.", no_args_is_help=True, rich_markup_mode=None
)


@app.command()
def key(folder: Annotated[Path, Argument(help="Where to put the two halves.")]) -> None:
    """Make an update key. Keep its private half away from the town hall."""
    from noroshi.actors.runtime.files import write_durably

    private, public = folder / "update.key", folder / "update.pub"
    if private.exists():
        raise BadInput(f"{private} exists, and receivers may depend on it")
    folder.mkdir(parents=True, exist_ok=True)
    for path, pem in zip((private, public), update.new_key(), strict=True):
        write_durably(path, pem, private=path == private)
    print(f"Made {private}, which signs, and {public}, which each receiver needs.")


@app.command()
def pack(
    file: Annotated[Path, Argument(help="What the receiver's `apply` is given, or TOML.")],
    signing_key: Annotated[Path, Option("--key", help="The private half of the update key.")],
    model: Annotated[str, Option(help="The receivers' model.")],
    version: Annotated[str, Option(help="Such as 1.1.1.")],
    output: Annotated[Path, Option("--output", "-o", help="The package to write.")],
    settings: Annotated[bool, Option("--settings", help="The file holds settings.")] = False,
) -> None:
    """Sign a file as an update package."""
    content = read_file(file, update.MAX_CONTENT_BYTES)
    if settings:
        parse_changes(decode_text(content))
    kind, pem = "settings" if settings else "software", read_file(signing_key, 10_000)
    output.write_bytes(update.pack(content, kind, narrow(model), narrow(version), pem))


@app.command()
def send(
    package: Annotated[Path, Option(help="From `noroshi update pack`.")],
    area: Annotated[list[str], Option(help="A municipality code; repeatable.")],
    config: TownConfig = None,
    group: Annotated[list[str] | None, Option(help="Only this group; repeatable.")] = None,
) -> None:
    """Air a package for a day, behind every alert."""
    query = urlencode({"area": area, "group": group or []}, doseq=True)
    data = read_file(package, update.MAX_CONTENT_BYTES + 2 * update.MAX_HEAD_BYTES)
    post_and_follow(config, f"/api/v1/updates?{query}", data)
