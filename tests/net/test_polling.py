from itertools import accumulate

from gateway.net.polling import Polling

SPAN = 1000


def polls(gaps, span=SPAN):
    polling = Polling(span)
    return [polling.note_read(now) or polling.is_polling(now) for now in accumulate(gaps)]


def test_it_goes_on_while_answers_come_in_time_however_rare_the_orders():
    assert all(polls([50 * SPAN, SPAN - 1] * 500))


def test_it_all_but_stops_where_it_catches_nothing():
    assert [index for index, does in enumerate(polls([SPAN] * 600), 1) if does] == [1, 2, 3, 255, 510]


def test_it_starts_again_once_a_try_catches_something():
    assert all(polls([SPAN] * 9 + [50 * SPAN, SPAN - 1] * 500)[510:])


def test_a_poll_ends():
    polling = Polling(SPAN)
    polling.note_read(5)
    assert [polling.is_polling(4 + SPAN), polling.is_polling(5 + SPAN)] == [True, False]


def test_zero_turns_it_off():
    assert not any(polls([1, 0, 1] * 200, span=0))
