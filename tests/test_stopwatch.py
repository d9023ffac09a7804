import io
import time

import pytest

from modelica_ddae.messages import stopwatch as module
from modelica_ddae.messages.stopwatch import Stopwatch, stopwatch, timed


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(module, "monotonic", lambda: now[0])
    monkeypatch.setattr(module, "process_time", lambda: now[0] / 2)
    return now


def test_a_pass_counts_each_time_and_without_those_inside_it(clock):
    with stopwatch() as watch:
        for _ in range(2):
            with timed("outer"):
                clock[0] += 1
                with pytest.raises(ValueError, match="inner"), timed("inner"):
                    clock[0] += 4
                    raise ValueError("inner")
            clock[0] += 0.5
    rows = [line.split()[:3] for line in str(watch).splitlines()[1:]]
    assert rows == [
        ["outer", "2.000", "1.000"],
        ["inner", "8.000", "4.000"],
        ["other", "1.000", "0.500"],
        ["total", "11.000", "5.500"],
    ]


def test_the_line_appears_late_and_is_wiped_after_the_pass(clock):
    terminal = Terminal()
    watch = Stopwatch(terminal)
    before = watch.switch("read")
    watch.tick()
    assert not terminal.getvalue()
    clock[0] = 3
    watch.tick()
    watch.switch(before)
    watch.tick()
    assert terminal.getvalue() == "\r3 s: read\r         \r"


@pytest.mark.parametrize("kind", [Terminal, io.StringIO])
def test_progress_shows_on_a_terminal_only(kind, monkeypatch):
    stream = kind()
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr(module, "_QUIET", 0)
    monkeypatch.setattr(module, "_PAUSE", 0.001)
    with stopwatch(progress=True), timed("write"):
        for _ in range(5000 if kind is Terminal else 20):
            if not stream.getvalue():
                time.sleep(0.002)
    assert (" s: write" in stream.getvalue()) == (kind is Terminal)
