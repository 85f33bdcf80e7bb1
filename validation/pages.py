"""Measured tables and figures in the pages under docs/.

A page holds a table between the lines `<!-- measured: NAME -->` and `<!-- end -->`.
"""

import os
import platform
import re
from contextlib import contextmanager
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
DOCS = ROOT / "docs"


def table(header, rows):
    """Markdown, padded so that it also reads well on a terminal."""
    lines = [list(map(str, row)) for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)


def rewrite(page, name, text):
    block = re.compile(rf"(<!-- measured: {re.escape(name)} -->\n).*?(<!-- end -->)", re.DOTALL)
    new, count = block.subn(lambda m: f"{m[1]}{text}\n{m[2]}", page.read_text(encoding="utf-8"))
    if count != 1:
        raise ValueError(f"{page} has {count} places for the table '{name}'")
    page.write_text(new, encoding="utf-8")


@contextmanager
def figure_file(name):
    """The path to draw docs/figures/NAME.png to. A palette then makes the file a third as large."""
    from PIL import Image  # comes with Matplotlib

    path = DOCS / "figures" / f"{name}.png"
    yield path
    with Image.open(path) as picture:
        small = picture.convert("RGB").quantize(
            256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE
        )
    small.save(path, optimize=True)


def figures(value):
    """Three significant figures, with no exponent."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if abs(rounded) >= 100 else f"{rounded:#.3g}".removesuffix(".")


def at_least(value, aim):
    return f"{aim:g}" + ", missed" * bool(value < aim)


def at_most(value, aim):
    return f"{aim:g}" + ", missed" * bool(value > aim)


def machine(*packages):
    """The hardware and the versions, in a sentence."""
    from hybridcli.jit.compiler import host

    features = host().features.split(",")
    vectors = next((x for x in ("avx512f", "avx2", "neon") if f"+{x}" in features), "scalar")
    return (
        f"{os.cpu_count()} cores of {_processor()} ({host().cpu}, "
        f"{vectors.upper()}), {platform.system()}, Python {platform.python_version()}; "
        f"{', '.join(map(_version, ('hybridsim', 'llvmlite', *packages)))}."
    )


def _processor():
    details = Path("/proc/cpuinfo")
    named = details.exists() and re.search(r"model name\s*: (.*)", details.read_text("utf-8"))
    return named[1] if named else platform.processor() or platform.machine()


def _version(package):
    try:
        return f"{package} {version(package)}"
    except PackageNotFoundError:
        return f"no {package}"
