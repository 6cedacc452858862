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
