import pickle

from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.rulebook.packed import PackedTable

TEXT = st.text("aé \x00\x01\ud800", max_size=3)  # few enough to collide; a lone surrogate is not UTF-8


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.dictionaries(TEXT, TEXT, max_size=40), st.lists(TEXT))
def test_a_packed_table_answers_as_its_dict_does_before_and_after_a_pickle(table, others):
    packed = PackedTable.of_dict(table)
    for it in (packed, pickle.loads(pickle.dumps(packed, protocol=5))):
        assert (len(it), list(it)) == (len(table), list(table))
        assert [it.get(key) for key in (*table, *others)] == [table.get(key) for key in (*table, *others)]
