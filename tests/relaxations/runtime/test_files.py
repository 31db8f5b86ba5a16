import errno
import os
from pathlib import Path

import pytest

from relaxations.runtime.errors import InputError
from relaxations.runtime.files import (
    check_writable,
    read_document,
    read_text,
    replacing,
    write_document,
)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_text_is_the_same_however_it_was_saved(tmp_path, encoding, ending):
    (tmp_path / "a").write_bytes(f"Café{ending}5 €{ending}é".encode(encoding))
    assert read_text(tmp_path / "a", "note") == "Café\n5 €\né"


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"note .*absent.*No such file"):
        read_text(tmp_path / "absent", "note")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "not valid JSON"),
        ("[]", 'no "format"'),
        ('{"format": true}', 'no "format"'),
        ('{"format": 3}', "format 3.*up to 2"),
        ('{"format": 1, "a": ' + "[" * 40 + "]" * 40 + "}", "32 levels"),
        ("[" * 100_000, "32 levels"),
    ],
    ids=range(6),
)
def test_a_bad_document_is_refused_with_the_cause(tmp_path, text, cause):
    (tmp_path / "a").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_document(tmp_path / "a", "note", newest=2)


def test_a_document_comes_back_as_written(tmp_path):
    document = {"format": 1, "name": "Zürich", "values": [0.1, -7, 10**20]}
    write_document(tmp_path / "a", document)
    assert read_document(tmp_path / "a", "note", newest=1) == document


def test_a_failed_write_leaves_the_old_file_and_no_scratch(tmp_path):
    def write_half():
        with replacing(tmp_path / "a") as scratch:
            scratch.write_text("half")
            raise KeyboardInterrupt

    (tmp_path / "a").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_half()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(("name", "cause"), [("absent/a", "does not exist"), (".", "folder")])
def test_a_path_that_cannot_be_a_file_is_refused(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        write_document(tmp_path / name, {})


def unwritable(folder, kind):
    if kind == "long name":
        return folder / ("a" * 300)
    if kind == "under a file":
        (folder / "file").touch()
        return folder / "file" / "a"
    if kind == "read-only folder":
        (folder / "shut").mkdir(mode=0o500)
        if os.access(folder / "shut", os.W_OK):
            pytest.skip("this user may write anywhere")
        return folder / "shut" / "a"
    if kind == "null":
        return folder / "a\0"
    (folder / "link").symlink_to("link" if kind == "loop" else "absent/a")
    return folder / "link"


@pytest.mark.parametrize(
    "kind", ["long name", "under a file", "read-only folder", "null", "loop", "dangling link"]
)
def test_a_path_that_the_file_system_will_not_take_is_refused_ahead(tmp_path, kind):
    path = unwritable(tmp_path, kind)
    before = set(tmp_path.iterdir())
    for attempt in (check_writable, lambda path: write_document(path, {})):
        with pytest.raises(InputError, match="Cannot write"):
            attempt(path)
    assert set(tmp_path.iterdir()) == before


def test_a_read_only_file_system_is_refused_though_cleaning_up_fails_too(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EROFS, "Read-only file system")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", refuse)
        patch.setattr(Path, "unlink", refuse)
        with pytest.raises(InputError, match="Read-only file system"):
            check_writable(tmp_path / "a")


def test_trying_a_path_changes_nothing_and_a_link_is_written_through(tmp_path):
    (tmp_path / "old").write_text("old")
    (tmp_path / "link").symlink_to("new")
    for name in ("old", "link", "fresh", "a." + "b" * 250):
        check_writable(tmp_path / name)
    assert {path.name for path in tmp_path.iterdir()} == {"old", "link"}
    assert (tmp_path / "old").read_text() == "old"
    write_document(tmp_path / "link", {})
    assert (tmp_path / "new").read_text() == "{}\n"
