"""The shape of the source tree."""

from collections import Counter
from pathlib import Path

import gateway

MAX_FILES_IN_A_FOLDER = 14


def test_no_source_folder_is_too_full():
    files = Counter(path.parent for path in Path(gateway.__file__).parent.rglob("*.py"))
    assert {folder: count for folder, count in files.items() if count > MAX_FILES_IN_A_FOLDER} == {}
