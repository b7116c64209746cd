import logging
import sys

import pytest

from pypsa_benders.running.progress import Progress


@pytest.mark.parametrize("enabled", [True, False])
def test_milestones_reach_the_users_handlers_and_stand_once_on_the_console(enabled, caplog, capsys, monkeypatch):
    monkeypatch.setattr(logging.root, "handlers", [*logging.root.handlers, logging.StreamHandler(sys.stderr)])
    with caplog.at_level(logging.INFO), Progress(enabled=enabled) as progress:
        progress.phase("Building")
        progress.status("halfway")
        progress.note("optimal")
    assert [(record.levelname, record.message) for record in caplog.records] == [
        ("INFO", "Building"),
        ("INFO", "optimal"),
    ]
    assert capsys.readouterr().err.split() == ["Building", *["halfway"] * enabled, "optimal"]
