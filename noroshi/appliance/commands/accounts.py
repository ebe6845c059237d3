"""The way in for a site's first administrator, and for one who is locked out."""

from typing import Annotated

import typer
from typer import Argument, Option

from noroshi.appliance.commands.sites import Config
from noroshi.appliance.reading import load_settings

app = typer.Typer(help="Let people into the pages.", no_args_is_help=True, rich_markup_mode=None)


@app.command()
def link(
    config: Config,
    name: Annotated[str, Argument(help="The person's login name.")],
    role: Annotated[
        str | None,
        Option(help="viewer, operator, approver or administrator, which the first user is."),
    ] = None,
) -> None:
    """Print a link by which somebody sets their password. It works once, within a day."""
    from noroshi.appliance.setting_up import welcome_link

    print(welcome_link(load_settings(config), name, role))
