"""docs/translation.md and the table in the code say the same."""

import re
from pathlib import Path

from gateway.dialects.translation import table

PAGE = (Path(__file__).parents[3] / "docs/translation.md").read_text()
FIELDS = PAGE[PAGE.index("## Fields") : PAGE.index("## Party details")]


def test_the_rows_are_the_same():
    rows = [[cell.strip() for cell in line.split("|")[1:4]] for line in re.findall(r"^\| \d.*", FIELDS, re.M)]
    stated = {(int(tag), field): notes for tags, field, notes in rows for tag in tags.split(",")}
    coded = {(row.tag, row.field): row.values for row in (*table.ROWS, *table.PARTY_ROWS)}
    assert stated.keys() == coded.keys()
    for key, values in coded.items():
        assert values is None or stated[key].partition(".")[0].encode().split() == list(values), key


def test_the_tags_that_are_not_sent_are_the_same():
    listed = re.search(r"Globex would do:([\d,\s]+)", FIELDS)[1]
    assert set(map(int, listed.split(","))) == table.INFORMATIONAL
