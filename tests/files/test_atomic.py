import os

import pytest

from pypsa_benders import InputError
from pypsa_benders.files.atomic import atomic_path, check_writable


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    def write_half():
        with atomic_path(path, None) as temporary:
            temporary.write_text("half")
            raise KeyboardInterrupt

    path = tmp_path / "plan.nc"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_half()
    assert [(file, file.read_text()) for file in tmp_path.iterdir()] == [(path, "old")]


def test_a_write_keeps_links_and_permissions(tmp_path):
    private, link = tmp_path / "private.nc", tmp_path / "link.nc"
    private.touch(mode=0o600)
    link.symlink_to(private)
    with atomic_path(link, None) as temporary:
        temporary.write_text("new")
    assert link.is_symlink()
    assert private.read_text() == "new"
    assert private.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("", "a folder"),
        ("new/", "a folder"),
        ("no/plan.nc", "no folder"),
        ("pipe", "not a regular"),
        ("x" * 300, "too long"),
    ],
)
def test_a_path_that_cannot_be_written_is_refused(tmp_path, name, cause):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match=cause):
        check_writable(f"{tmp_path}/{name}", None)
