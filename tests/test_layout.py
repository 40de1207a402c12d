"""The shape of the source tree. `make lint` runs this too."""

from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import grimp

import gateway

MAX_FILES_IN_A_FOLDER = 14


def test_no_source_folder_is_too_full():
    files = Counter(path.parent for path in Path(gateway.__file__).parent.rglob("*.py"))
    assert {folder: count for folder, count in files.items() if count > MAX_FILES_IN_A_FOLDER} == {}


def test_no_modules_import_each_other_in_a_circle():
    """The contract in pyproject.toml compares siblings, so it misses a circle through an __init__.py."""
    graph = grimp.build_graph("gateway", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    TopologicalSorter(imports).prepare()  # raises CycleError, which names the circle
