"""`hybridsim merge`"""

from pathlib import Path
from typing import Any

import click

from hybridcli.cli.console import Reporter, say
from hybridcli.cli.options import PATH, setting_options, settings_from


@click.command()
@click.argument("parts", nargs=-1, required=True, type=PATH)
@click.option(
    "--out", required=True, type=PATH, metavar="PATH", help="A file ending in .h5, .csv or .csv.gz."
)
@setting_options("compress", "force", "quiet", config=False)
def command(parts: tuple[str, ...], out: str, **flags: Any) -> None:
    """Join the shards of an ensemble.

    PARTS are HDF5 files, in any order. Together they must hold each run once.

    \b
    Example:
      hybridsim merge vilar.shard-*.h5 --out vilar.h5
    """
    from hybridcli.results.stored.merge import merge

    settings = settings_from(flags)
    with Reporter(settings.quiet) as reporter:
        whole = merge(
            parts,
            Path(out),
            force=settings.force,
            compress=settings.compress,
            on_progress=reporter.progress,
            on_notice=reporter.notice,
        )
    if not settings.quiet:
        say(f"wrote {out}: {whole.total_runs:,} runs from {len(parts):,} parts")
