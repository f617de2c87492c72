import time

from poolwise.report import progress
from poolwise.report.progress import progress_bar


def test_a_wait_without_any_step_shows_the_innermost_task(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0.01)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0.01)

    def shows(text):
        for _ in range(3000):
            if text in capsys.readouterr().err:
                return True
            time.sleep(0.01)
        return False

    with progress_bar("Working", None, True):
        with progress_bar("Solving", 3, True) as advance:
            advance(2)
            assert shows("Solving: 2 of 3 (")
        assert shows("Working (")


def test_a_short_or_a_quiet_task_shows_nothing(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 600)
    with progress_bar("Short", 1, True) as advance:
        advance()
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    with progress_bar("Quiet", 1, False):
        time.sleep(0.05)
    assert capsys.readouterr().err == ""
