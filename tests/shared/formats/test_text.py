import os

import pytest

from codedcast.errors import InputError, LimitError
from codedcast.formats import text
from codedcast.formats.text import possible_texts, read_text, write_text


@pytest.fixture
def path(tmp_path):
    return tmp_path / "notes.txt"


def test_a_code_page_is_never_guessed_unless_that_is_asked_for(path):
    path.write_bytes("one\r\nZoë".encode("cp1252"))
    with pytest.raises(InputError, match="line 2: the byte 0xEB is not UTF-8 text; save"):
        read_text(path, "the file")
    assert read_text(path, "the file", fallback=True) == "one\nZoë"
    assert ("one\nZoл", "cp1251") in possible_texts(path, "the file")


def test_unicode_wins_over_any_code_page(path):
    for encoding in "utf-8", "utf-16":
        path.write_bytes("Zoë".encode(encoding))
        assert list(possible_texts(path, "the file")) == [("Zoë", None)]


def test_what_cannot_be_read_is_named(path, monkeypatch):
    with pytest.raises(InputError, match=r"the file .*notes.txt does not exist"):
        read_text(path, "the file")
    with pytest.raises(InputError, match="is a folder"):
        read_text(path.parent, "the file")
    path.write_bytes(bytes(range(256)))
    with pytest.raises(InputError, match="binary data"):
        read_text(path, "the file")
    monkeypatch.setattr(text, "MAX_TEXT_BYTES", 255)
    with pytest.raises(LimitError, match="the limit is 255 B"):
        read_text(path, "the file")


def test_writing_makes_folders_follows_a_link_and_keeps_the_mode(path):
    target = path.parent / "new" / "target"
    write_text(target, "old")
    target.chmod(0o600)
    path.symlink_to(target)
    write_text(path, "ü")
    assert (target.read_bytes(), target.stat().st_mode & 0o777) == ("ü".encode(), 0o600)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(path, monkeypatch):
    def full(_descriptor):
        raise OSError(28, "No space left on device")

    write_text(path, "old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="no space left"):
        write_text(path, "new")
    assert (list(path.parent.iterdir()), path.read_text()) == ([path], "old")


def test_a_path_that_cannot_be_a_file_is_named(path):
    write_text(path, "")
    with pytest.raises(InputError, match="it is a folder"):
        write_text(path.parent, "")
    with pytest.raises(InputError, match="is a file, not a folder"):
        write_text(path / "below", "")
