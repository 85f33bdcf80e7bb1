"""python -m validation.reference: writes the generated parts of docs/reference.md."""

import click

from hybridcli.cli.group import COMMANDS, group
from hybridcli.settings import SPECS, flag_of
from validation.pages import DOCS, rewrite

PAGE = DOCS / "reference.md"


def parts():
    return {"commands": "\n\n".join(map(_command, COMMANDS)), "settings": _settings()}


def _settings():
    rows = (
        (_flag(flag_of(key), spec.metavar), spec.help, spec.default) for key, spec in SPECS.items()
    )
    return _table(rows)


def _command(name):
    context = click.Context(group, info_name="hybridsim")
    command = group.get_command(context, name)
    usage = " ".join(command.collect_usage_pieces(context))
    described, _, examples = command.help.partition("\b")
    examples = [line.strip() for line in examples.splitlines() if "hybridsim" in line]
    paragraphs = [
        f"### {name}",
        f"`hybridsim {name} {usage}`",
        *(_plain(" ".join(each.split())) for each in described.strip().split("\n\n")),
        "\n".join(["```sh", *examples, "```"]),
    ]
    options = [each for each in command.params if isinstance(each, click.Option)]
    shared = [each for each in options if each.name == "config" or _is_setting(each)]
    if own := [each for each in options if each not in shared]:
        paragraphs.append(_table(_row(each, context) for each in own))
    if len(shared) > len(SPECS):
        paragraphs.append("It takes `--config` and all [settings](#settings).")
    elif shared:
        flags = ", ".join(f"`{each.opts[0]}`" for each in shared)
        paragraphs.append(f"It takes these [settings](#settings): {flags}.")
    return "\n\n".join(paragraphs)


def _is_setting(option):
    return option.name in SPECS and option.help.startswith(SPECS[option.name].help)


def _row(option, context):
    meaning, _, default = option.help.partition("  [default: ")
    metavar = "" if option.is_flag else option.make_metavar(context)
    default = "required" if option.required else default.removesuffix("]")
    return _flag(option.opts[0], metavar), meaning, default


def _flag(name, metavar):
    return f"`{f'{name} {metavar}'.strip()}`".replace("|", r"\|")


def _plain(text):
    return text.replace("<", r"\<")


def _table(rows):
    lines = (
        f"| {flag} | {_plain(meaning)} | {_plain(default)} |" for flag, meaning, default in rows
    )
    return "\n".join(["| flag | meaning | default |", "|---|---|---|", *lines])


if __name__ == "__main__":
    for name, text in parts().items():
        rewrite(PAGE, name, text)
