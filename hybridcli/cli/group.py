"""The `hybridsim` group, which imports a command only when it is wanted."""

import os
import sys
from importlib import import_module

import click

from hybridcli.spelling import closest
from hybridcli.version import __version__

COMMANDS = (
    "run",
    "compare",
    "solve",
    "rare",
    "sensitivity",
    "fit",
    "tune",
    "inspect",
    "summary",
    "oscillations",
    "export",
    "plot",
    "merge",
    "examples",
)
_COMPLETION_VARIABLE = "_HYBRIDSIM_COMPLETE"


class _LazyGroup(click.Group):
    """A group of commands that are imported by name."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = import_module(f"hybridcli.cli.{cmd_name}").command
        command.name = cmd_name
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] not in COMMANDS and not ctx.resilient_parsing:
            nearest = closest(args[0], COMMANDS, cutoff=0.6) or f"run {args[0]}"
            ctx.fail(f"No such command '{args[0]}'. Did you mean 'hybridsim {nearest}'?")
        return super().resolve_command(ctx, args)


@click.group(
    "hybridsim",
    cls=_LazyGroup,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, message="%(prog)s %(version)s")
def group() -> None:
    """Exact and jump-diffusion simulation of SBML reaction networks.

    \b
    Example:
      hybridsim examples
      hybridsim run sbml_models/lotka_volterra.xml --t-end 15 --runs 30000

    \b
    Shell completion (for zsh or fish, put its name in place of bash):
      eval "$(_HYBRIDSIM_COMPLETE=bash_source hybridsim)"
    """


def invoke(arguments: list[str]) -> int:
    """Like `group.main`, which gives a closed pipe the exit code of a failed comparison."""
    if os.environ.get(_COMPLETION_VARIABLE):
        group.main(arguments, "hybridsim", _COMPLETION_VARIABLE)
    if hasattr(sys.stdout, "reconfigure"):  # a legacy locale has no ε
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with group.make_context("hybridsim", arguments) as context:
            group.invoke(context)
    except click.exceptions.Exit as done:
        return done.exit_code
    except click.ClickException as error:
        error.show()
        return 2
    return 0
