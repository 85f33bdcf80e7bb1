"""Flags, derived from the definition of the settings."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import click
from click.shell_completion import CompletionItem

from hybridcli.settings import SPECS, Settings, Spec, flag_of, load_settings

F = TypeVar("F", bound=Callable[..., Any])

# Checked where they are opened, so that every message has one form. The type gives completion.
PATH = click.Path(allow_dash=True, readable=False)
# A second one of these seems to add to the first. So it reaches their readers, which refuse it.
_ONCE = ("input", "divide")


def setting_options(
    *names: str, without: tuple[str, ...] = (), config: bool = True
) -> Callable[[F], F]:
    """Add the flags of the named settings and groups of settings, or of all, and `--config`.

    The command takes them as `**flags`, for `settings_from`.
    """
    keys = [
        key
        for key, spec in SPECS.items()
        if (not names or key in names or spec.group in names) and key not in without
    ]

    def decorate(function: F) -> F:
        for key in reversed(keys):
            function = _option(key, SPECS[key])(function)
        if config:
            described = "Settings in YAML. Flags override them."
            function = click.option("--config", type=PATH, metavar="FILE", help=described)(function)
        return function

    return decorate


def settings_from(flags: Mapping[str, Any], base: Settings | None = None) -> Settings:
    """`base` holds a command's own defaults."""
    given = {key: value for key, value in flags.items() if key in SPECS and value != ()}
    return load_settings(flags.get("config"), given, base)


def stem_of(model: str) -> str:
    """For the name of an output that the user has not named."""
    return "model" if model == "-" else Path(model.removesuffix(".gz")).stem


def _option(key: str, spec: Spec) -> Callable[[F], F]:
    flag = flag_of(key)
    described = spec.help + (f"  [default: {spec.default}]" if spec.default else "")
    if not spec.metavar:
        return click.option(f"{flag}/--no-{flag[2:]}", key, default=None, help=described)
    aliases = [flag_of(alias) for alias in spec.aliases if len(alias) > 1]
    words = [word for word in spec.metavar.split("|") if word.islower()]

    def complete(context: click.Context, option: click.Parameter, start: str) -> list[Any]:
        if spec.metavar == "PATH":
            return [CompletionItem(start, type="file")]
        return [word for word in words if word.startswith(start)]

    return click.option(
        flag,
        *aliases,
        key,
        metavar=spec.metavar,
        multiple=spec.repeatable or key in _ONCE,
        help=described,
        shell_complete=complete,
    )
