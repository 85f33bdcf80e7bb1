"""`hybridsim examples`"""

from pathlib import Path

import click

from hybridcli.cli.console import say
from hybridcli.errors import InputError

_PACKAGE = Path(__file__).parents[1]


@click.command()
@click.argument("folder", metavar="[DIR]", default=".", type=click.Path(path_type=Path))
@click.option("--force", is_flag=True, help="Replace files that differ from the bundled ones.")
def command(folder: Path, force: bool) -> None:
    """Copy out the bundled models, data and configs.

    They go to sbml_models/ and configs/ in DIR, by default the current folder.

    \b
    Example:
      hybridsim examples demo
    """
    # A wheel carries them inside the package, and a checkout beside it.
    home = _PACKAGE / "examples" if (_PACKAGE / "examples").is_dir() else _PACKAGE.parent
    patterns = "sbml_models/*.xml", "sbml_models/*.csv", "configs/*.yaml"
    sources = sorted(source for pattern in patterns for source in home.glob(pattern))
    contents = {folder / source.relative_to(home): source.read_bytes() for source in sources}
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; name a folder")
    for target, content in contents.items():
        if target.exists() and target.read_bytes() != content and not force:
            raise InputError(f"{target} exists and differs; name another folder, or add --force")
    for target, content in contents.items():
        target.parent.mkdir(parents=True, exist_ok=True)
        if not target.exists() or force:
            target.write_bytes(content)
        click.echo(target)
    model = folder / "sbml_models" / "lotka_volterra.xml"
    say(f"try: hybridsim run {model} --t-end 15 --runs 10000")
