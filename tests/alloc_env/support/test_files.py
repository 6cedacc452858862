import errno
import os

import pytest

from alloc_env.support.files import write_atomically


def test_a_full_disk_names_the_file_and_leaves_what_was_there(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    write_atomically(path := tmp_path / "run.json", "old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space left.*run\.json'$") as raised:
        write_atomically(path, "new")
    assert (raised.value.errno, raised.value.filename) == (errno.ENOSPC, str(path))
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


def test_an_error_keeps_its_class_and_names_no_temporary_file(tmp_path):
    (tmp_path / "taken").mkdir()
    with pytest.raises((IsADirectoryError, PermissionError)) as raised:
        write_atomically(tmp_path / "taken", "text")
    assert "partial" not in str(raised.value)
    assert raised.value.filename == str(tmp_path / "taken")


@pytest.mark.skipif(os.name != "posix", reason="modes, links and synced folders are POSIX's")
def test_a_file_keeps_its_mode_and_its_link_and_its_folder_is_synced(tmp_path, monkeypatch):
    (tmp_path / "real").mkdir()
    (private := tmp_path / "real" / "state").write_text("old")
    private.chmod(0o600)
    (link := tmp_path / "link").symlink_to(private)
    synced = {}
    monkeypatch.setattr(os, "fsync", lambda file: synced.update({os.fstat(file).st_ino: link.read_text()}))
    write_atomically(link, "new")
    assert (link.is_symlink(), private.read_text(), private.stat().st_mode & 0o777) == (True, "new", 0o600)
    assert synced == {private.stat().st_ino: "old", private.parent.stat().st_ino: "new"}


def test_a_new_file_has_the_usual_mode_and_may_have_the_longest_name(tmp_path):
    (tmp_path / "usual").touch()
    write_atomically(path := tmp_path / ("a" * 255), "text")
    assert path.stat().st_mode == (tmp_path / "usual").stat().st_mode
