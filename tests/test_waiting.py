import threading

import pytest
from typer.main import get_command

from sweep import waiting
from sweep.cli import app


@pytest.fixture
def timers(monkeypatch):
    """On a clock that the test moves: the delay of each timer that is started."""
    started, clock = [], [0.0]
    real = threading.Timer
    monkeypatch.setattr(waiting, "monotonic", lambda: clock[0])
    monkeypatch.setattr(waiting, "_ended", -1.0)
    monkeypatch.setattr(waiting, "_said", set())
    monkeypatch.setattr(waiting, "Timer", lambda *arguments: started.append(real(*arguments)) or started[-1])
    return started, clock


def test_short_waits_add_up_until_there_is_a_pause(timers, capsys):
    started, clock = timers
    for pause in (0, 0.25, 0.25, 0.25, 10):
        clock[0] += pause
        with waiting.waiting("Compiling"):
            if started[-1].interval == 0:
                started[-1].join()
            clock[0] += 1
    assert [timer.interval for timer in started] == [2, 0.75, 0, 0, 2]
    assert capsys.readouterr() == ("", "Compiling...\n")


def test_a_run_that_writes_no_report_announces_none(timers, tmp_path):
    started, _ = timers
    (tmp_path / "plain.toml").write_text('model = "schaefer"\n[design]\nsamples = 10\n[vary]\nE = [0, 50]\n')
    get_command(app).main(["run", str(tmp_path / "plain.toml")], standalone_mode=False)
    assert ["Writing the report..."] not in [timer.args for timer in started]
