import io
import re
import sys

import pytest

from hybridcli.cli import console


def shown(monkeypatch, seconds, terminal, quiet=False):
    """Of 1000 runs at an even pace, the first half of which had been done before."""
    screen, clock = io.StringIO(), [0.0]
    screen.isatty = lambda: terminal
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(console, "monotonic", lambda: clock[0])
    with console.Reporter(quiet) as reporter:
        for done in range(500, 900):
            clock[0] = seconds * (done - 500) / 500
            reporter.progress(done, 1000)
    return screen.getvalue()


def test_a_log_gets_a_few_plain_lines_with_an_eta(monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    lines = shown(monkeypatch, 500, terminal=False).splitlines()
    assert lines[0] == "505/1,000 runs, 50%, ETA 0:08:15"
    assert 3 < len(lines) < 10
    assert all(line.isprintable() for line in lines)


@pytest.mark.parametrize("no_color", ["", "1"])
def test_a_terminal_gets_a_bar_in_colour_unless_asked_not_to(monkeypatch, no_color):
    monkeypatch.setenv("NO_COLOR", no_color)
    screen = shown(monkeypatch, 500, terminal=True)
    assert "━" in screen
    assert "899/1,000 runs, 90%, ETA 0:01:41" in screen
    assert bool(re.search(r"\x1b\[[\d;]*m", screen)) == (not no_color)


@pytest.mark.parametrize("terminal", [False, True])
def test_a_quiet_or_short_job_shows_no_progress(monkeypatch, terminal):
    assert shown(monkeypatch, 500, terminal, quiet=True) == shown(monkeypatch, 0.1, terminal) == ""
