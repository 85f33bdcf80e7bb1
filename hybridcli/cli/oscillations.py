"""`hybridsim oscillations`"""

from typing import Any

import click

from hybridcli.cli.options import PATH, setting_options, settings_from


@click.command(short_help="Write the autocorrelation, spectrum or periods as CSV.")
@click.argument("results", type=PATH)
@setting_options("force", "quiet", config=False)
def command(results: str, **flags: Any) -> None:
    """Write the autocorrelation, the power spectrum or the distribution of periods as CSV."""
    settings_from(flags)
