import pytest

from gateway.errors import InputError
from gateway.inputs.text import read_text, read_toml

TEXT = 'firm = "Société"\nport = 1\n'


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_encodings_and_line_endings_give_the_same_text(tmp_path, encoding, mark, newline):
    path = tmp_path / "file"
    path.write_bytes((mark + TEXT.replace("\n", newline)).encode(encoding))
    assert read_text(path) == TEXT


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.encode("cp1252"), "line 1: byte 0xE9 is not UTF-8.*save the file as UTF-8"),
        (TEXT.encode("utf-16")[:-1], "damaged UTF-16"),
        (b"PK\x03\x04", "workbook"),
        (b"firm = 1\n\0", "binary"),
        (b'a = 1\ndir = "C:\\gateway"', "line 2.*single quotes"),
        ("firm = \u201cACME\u201d".encode(), "curly quotes"),
        (b"auto_rfq = True", "lower case"),
    ],
)
def test_a_bad_file_gets_its_cause(tmp_path, content, message):
    path = tmp_path / "file.toml"
    path.write_bytes(content)
    with pytest.raises(InputError, match=f"file.toml.*{message}"):
        read_toml(path)


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(InputError, match="absent: no such file"):
        read_text(tmp_path / "absent")
    with pytest.raises(InputError, match="folder"):
        read_text(tmp_path)
