"""A town's receivers."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument

from noroshi.appliance.commands.sites import Config
from noroshi.appliance.reading import load_settings, read_file
from noroshi.config.settings import Settings
from noroshi.protocols.errors import BadInput
from noroshi.protocols.spreadsheet import MAX_CSV_BYTES

app = typer.Typer(
    help="Keep the town's list of receivers.", no_args_is_help=True, rich_markup_mode=None
)


def _headquarters(config: Path) -> Settings:
    if not (settings := load_settings(config)).fleet:
        raise BadInput(f"{settings.name} has no [fleet] section")
    return settings


@app.command("import")
def import_list(
    config: Config, file: Annotated[Path, Argument(help="CSV, as Excel saves it.")]
) -> None:
    """Replace a running town hall's list of receivers."""
    from noroshi.appliance.client import Client

    client = Client.of(_headquarters(config), timeout_s=300)
    count = client.post("/api/v1/fleet", read_file(file, MAX_CSV_BYTES))["receivers"]
    print(f"{count} receivers are listed.")


@app.command()
def key(
    config: Config, names: Annotated[list[str], Argument(help="The receivers' site names.")]
) -> None:
    """Print each receiver's answer_back.key. It is a secret."""
    from noroshi.appliance.setting_up import receiver_key

    settings = _headquarters(config)
    for name in names:
        print(receiver_key(settings, name))
