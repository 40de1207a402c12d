from datetime import time
from zoneinfo import ZoneInfo

import pytest

from gateway.engine.schedule import Period, Schedule
from tests.fix.ends import Clock, End, unix_ns

CHICAGO = ZoneInfo("America/Chicago")
DAY = Schedule(CHICAGO, time(7), time(16))
OVERNIGHT = Schedule(CHICAGO, time(17), time(16))
ALWAYS = Schedule(CHICAGO, time(17), time(17))
WEEK = Schedule(CHICAGO, time(17), time(16), start_day=6, end_day=4)
WHOLE_WEEK = Schedule(CHICAGO, time(12), time(12), start_day=6, end_day=6)


@pytest.mark.parametrize(
    ("schedule", "at", "start", "end"),
    [
        (DAY, "01-12T13:00", "01-12T13:00", "01-12T22:00"),
        (DAY, "01-12T12:59", "01-11T13:00", "01-11T22:00"),
        (DAY, "07-12T13:00", "07-12T12:00", "07-12T21:00"),
        (OVERNIGHT, "01-13T00:00", "01-12T23:00", "01-13T22:00"),  # midnight in UTC
        (OVERNIGHT, "01-13T06:00", "01-12T23:00", "01-13T22:00"),  # midnight in Chicago
        (ALWAYS, "03-14T12:00", "03-13T23:00", "03-14T22:00"),  # a day of 23 hours
        (ALWAYS, "11-07T12:00", "11-06T22:00", "11-07T23:00"),  # a day of 25 hours
        (WEEK, "01-13T12:00", "01-10T23:00", "01-15T22:00"),
        (WEEK, "01-17T22:59", "01-10T23:00", "01-15T22:00"),
        (WEEK, "01-17T23:00", "01-17T23:00", "01-22T22:00"),
        (WHOLE_WEEK, "03-10T00:00", "03-07T18:00", "03-14T17:00"),
        (
            Schedule(CHICAGO, time(2, 30), time(9)),
            "03-14T12:00",
            "03-14T08:30",
            "03-14T14:00",
        ),  # no such time
        (
            Schedule(CHICAGO, time(1, 30), time(9)),
            "11-07T07:45",
            "11-07T06:30",
            "11-07T15:00",
        ),  # it comes twice
        (Schedule(ZoneInfo("Asia/Tokyo"), time(8), time(15)), "01-12T23:30", "01-12T23:00", "01-13T06:00"),
    ],
)
def test_periods_in_utc(schedule, at, start, end):
    period = Period(unix_ns(f"2027-{start}Z"), unix_ns(f"2027-{end}Z"))
    assert schedule.latest_period(unix_ns(f"2027-{at}Z")) == period


@pytest.mark.parametrize("schedule", [DAY, ALWAYS])
def test_the_end_of_a_period_logs_out_and_the_next_starts_from_one(role, schedule):
    hour = 22 if schedule is DAY else 23
    end = End(role, schedule=schedule, clock=Clock(f"2027-01-12T{hour - 1}:59:50Z")).log_on()
    end.wait(9.999)
    assert end.said() == []
    end.wait(0.001)
    assert end.said() == ["35=5|34=2|58=the session's scheduled period is over"]
    end.hear("35=5|34=2")
    end.send("35=8|11=overnight")
    end.clock.set_wall("2027-01-13T13:00:00Z")
    end.connect().hear(end.logon(1))
    assert (end.said(), end.numbers) == ([end.logon(1)], (2, 2))
    assert [sent.seq for sent in end.app.undelivered] == [3]


def test_no_session_starts_out_of_hours(role):
    end = End(role, schedule=WEEK, clock=Clock("2027-01-16T12:00:00Z"))
    assert not end.engine.may_dial(end.session, end.clock.now)
    end.connect().hear(end.logon())
    assert (end.said(), end.is_closed, end.numbers) == ([], True, (1, 1))


def test_a_weekly_session_keeps_its_numbers_from_day_to_day(role):
    end = End(role, schedule=WEEK).log_on()
    end.drop()
    end.clock.set_wall("2027-01-15T21:00:00Z")
    assert end.log_on(2).numbers == (3, 3)


def test_a_wall_clock_set_past_the_end_is_noticed_within_a_second(role):
    end = End(role, schedule=DAY).log_on()
    end.wait(0.5)
    end.clock.set_wall("2027-01-12T23:00:00Z")
    end.wait(1)
    assert not end.session.is_up
