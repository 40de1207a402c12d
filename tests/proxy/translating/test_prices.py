"""The quick paths of a price's conversion, against exact fractions."""

from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.dialects.translation.prices import read_price, write_average, write_price

ONE = 10**9
FACTORS = st.sampled_from([ONE, ONE, ONE // 100, ONE // 10_000])


@given(st.from_regex(r"-?[0-9]{1,5}(\.[0-9]{0,9})?|\.[0-9]{1,9}", fullmatch=True), FACTORS)
def test_a_price_is_read_and_written_back_exactly(text, factor):
    nanos = read_price(text.encode(), factor)
    assert nanos == Fraction(text) * ONE * ONE / factor
    assert Fraction(write_price(nanos, factor).decode()) == Fraction(text)


@pytest.mark.parametrize("text", ["", ".", "1.2.3", "1..", "1e3", " 1", "+1", "0.0000000001", "9" * 11])
def test_any_other_text_is_refused(text):
    with pytest.raises(ValueError, match=r"not a number|nine decimals|too large"):
        read_price(text.encode(), ONE)


@given(st.integers(-(10**15), 10**15), st.sampled_from([1, 2, 2, 3, 4, 7]))
def test_an_average_is_rounded_half_to_even(notional, quantity):
    average = Fraction(write_average(notional, quantity, ONE).decode())
    assert average * ONE == round(Fraction(notional, quantity))
