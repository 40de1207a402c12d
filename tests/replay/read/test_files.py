"""Folders and archives."""

import bz2
import gzip
import io
import lzma
import os
import tarfile
import zipfile
from pathlib import Path

import openpyxl
import pytest
import zstandard

from gateway.errors import InputError
from gateway.replay.read.tally import Flaw
from gateway.replay.read.unpacking import limits
from tests.replay.support import Log, crossgate_replay, read, replayed


def day():
    log = Log()
    log.rfq(1)
    log.cross(20)
    return log


MESSAGES, TEXT = day().messages, day().text()


def tar(files):
    with tarfile.open(fileobj=(stream := io.BytesIO()), mode="w") as archive:
        for name, data in files.items():
            info = tarfile.TarInfo(name)
            info.size = len(data)
            archive.addfile(info, io.BytesIO(data))
    return stream.getvalue()


def zip_of(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", method) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return stream.getvalue()


def workbook():
    book = openpyxl.Workbook()
    book.active.append(["Desk", "Limit"])
    book.save(stream := io.BytesIO())
    return stream.getvalue()


PACKED = {
    "bzip2": (bz2.compress(TEXT, 1), ""),
    "xz in two streams": (lzma.compress(TEXT[:99]) + lzma.compress(TEXT[99:]), ""),
    "zip": (zip_of({"day/fix.log": TEXT}), "/day/fix.log"),
    "zip from Windows": (zip_of({"day\\fix é.log": TEXT}, zipfile.ZIP_LZMA), "/day/fix é.log"),
    "tar": (tar({"./fix.log": TEXT}), "/fix.log"),
    "gzip in tar.gz": (gzip.compress(tar({"fix.log.gz": gzip.compress(TEXT)})), "/fix.log.gz"),
    "tar.zst in zip": (zip_of({"a.tar.zst": zstandard.compress(tar({"b": TEXT}))}), "/a.tar.zst/b"),
    "zip.gz in tar.xz": (lzma.compress(tar({"a": gzip.compress(zip_of({"b": TEXT}))})), "/a/b"),
    "a name that leaves the archive": (tar({"../../fix.log": TEXT}), "/../../fix.log"),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "logs"


@pytest.mark.parametrize("kind", PACKED)
def test_each_way_of_packing_gives_the_log_and_names_its_place(path, kind):
    data, inner_name = PACKED[kind]
    path.write_bytes(data)
    result = read(path)
    assert (result.raws, result.tally.flaws, result.tally.files) == (MESSAGES, {}, [f"{path}{inner_name}"])


def test_an_archive_may_come_from_a_pipe():
    result = crossgate_replay("-", "--format", "csv", stdin=PACKED["zip"][0])
    assert "stdin/day/fix.log:5" in result.stdout


def test_two_members_with_one_name_are_both_read(path):
    path.write_bytes(tar({"fix.log": b"\n".join(MESSAGES[:3])}) + tar({"fix.log": b"\n".join(MESSAGES[3:])}))
    assert read(path).raws == MESSAGES


def test_a_journal_in_an_archive_is_read_as_a_journal(path):
    sample = Path(__file__).parents[2] / "journal" / "format-1"
    with tarfile.open(path, "w:gz") as archive:
        archive.add(sample, "state")
    assert read(path).raws == read(sample).raws != []


def test_linked_folders_and_files_are_read_once(tmp_path):
    (logs := tmp_path / "logs").mkdir()
    (elsewhere := tmp_path / "elsewhere").mkdir()
    day().save(elsewhere / "fix.log")
    for name, target in (("a", elsewhere), ("b", elsewhere), ("c.log", elsewhere / "fix.log"), ("up", logs)):
        (logs / name).symlink_to(target)
    tally = read(logs, elsewhere).tally
    assert (tally.messages, tally.files) == (len(MESSAGES), [str(logs / "a" / "fix.log")])


def test_what_is_no_log_is_named_and_passed_over(tmp_path):
    day().save(tmp_path / "fix.log")
    locked = bytearray(zip_of({"fix.log": TEXT}))
    locked[locked.index(b"PK\1\2") + 8] |= 1
    others = {
        ".hidden.log": TEXT,
        "broken.zip": b"PK\3\4 and no more",
        "limits.xlsx": workbook(),
        "locked.zip": bytes(locked),
        "more.7z": b"7z\xbc\xaf\x27\x1c",
        "notes.doc": b"\xd0\xcf\x11\xe0" + bytes(600),
        "scan.pdf": b"%PDF-1.7\n" + bytes(range(256)),
    }
    for name, data in others.items():
        (tmp_path / name).write_bytes(data)
    (tmp_path / "gone").symlink_to(tmp_path / "nowhere")
    os.mkfifo(tmp_path / "pipe")
    result = read(tmp_path)
    assert result.raws == MESSAGES
    named = {Path(it.file).relative_to(tmp_path).parts[0] for it in result.tally.places[Flaw.NO_FIX]}
    assert named == {*others, "gone", "pipe"}
    causes = "\n".join(result.tally.unexamined.values())
    for cause in ("is hidden", "is damaged", "needs a password", "7z files", "leads nowhere", "a pipe"):
        assert cause in causes


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_cut_off_tar_gives_its_whole_files_and_says_so(path, pack):
    data = pack(tar({"first.log": TEXT, "second.log": os.urandom(100_000)}))
    path.write_bytes(data[: len(data) // 2])
    result = replayed(path)
    assert result.outcomes == ["X1 compliant"]
    assert any("cut short" in warning for warning in result.summary["warnings"])


def nested(layers):
    return (
        TEXT if layers == 0 else (gzip.compress, lambda it: zip_of({"a": it}))[layers % 2](nested(layers - 1))
    )


def test_nesting_has_a_limit(path):
    path.write_bytes(nested(limits.MAX_LAYERS))
    assert read(path).raws == MESSAGES
    path.write_bytes(nested(limits.MAX_LAYERS + 1))
    with pytest.raises(InputError, match="logs: it is packed over 6 layers deep"):
        read(path)


@pytest.mark.parametrize(
    "pack",
    [
        lambda zeros: zstandard.compress(zeros) * 100_000,  # 100 GB
        lambda zeros: zip_of({"a": zeros * 3}),
        lambda zeros: zstandard.compress(tar({"a": zeros * 3})),
        lambda zeros: zip_of({"a": tar({str(it): zstandard.compress(zeros) for it in range(50)})}),
    ],
    ids=["stream", "zip", "tar", "many that are each under the limit"],
)
def test_expansion_has_a_limit(path, monkeypatch, pack):
    monkeypatch.setattr(limits, "FREE_BYTES", 1_500_000)
    path.write_bytes(pack(bytes(1_000_000)))
    with pytest.raises(InputError, match="logs: it expands to over 200 times its size"):
        read(path)


def test_the_number_of_members_has_a_limit(path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_MEMBERS", 3)
    path.write_bytes(zip_of(dict.fromkeys("abc", TEXT)))
    assert read(path).raws == MESSAGES
    path.write_bytes(zip_of(dict.fromkeys("abcd", TEXT)))
    with pytest.raises(InputError, match="it holds over 3 files"):
        read(path)


def test_a_sheet_with_a_stray_far_cell_is_refused_before_it_is_loaded(path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = "x"
    book.save(path)
    with pytest.raises(InputError, match="logs: a sheet spans over 12,000,000 cells"):
        read(path)
