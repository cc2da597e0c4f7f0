import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from kderive import InputError, TimeLimitError
from kderive.algebra.timelimit import within


def spin():
    while True:
        try:
            sum(range(100))
        except Exception:
            continue


def test_stops_work_that_swallows_exceptions():
    with pytest.raises(TimeLimitError, match=r"0\.05 s"):
        within(0.05, spin)


def test_works_outside_the_main_thread():
    with ThreadPoolExecutor(1) as pool, pytest.raises(TimeLimitError):
        pool.submit(within, 0.05, spin).result()


def test_an_inner_limit_does_not_swallow_an_outer_one():
    def inner():
        try:
            within(60, spin)
        except TimeLimitError:
            return "swallowed"

    with pytest.raises(TimeLimitError, match=r"0\.05 s"):
        within(0.05, inner)


def test_a_limit_that_expires_as_the_work_ends_never_escapes():
    outcomes = set()
    for size in range(0, 200_000, 1000):
        try:
            outcomes.add(within(0.001, lambda size=size: sum(range(size)) >= 0))
        except TimeLimitError:
            outcomes.add(False)
    assert True in outcomes


@pytest.mark.parametrize("seconds", [0, -1, "3", float("nan"), True])
def test_refuses_a_limit_that_is_not_a_duration(seconds):
    with pytest.raises(InputError, match="timeout"):
        within(seconds, lambda: None)


def test_a_limit_that_expires_in_a_finaliser_is_silent_and_still_stops_the_work(monkeypatch):
    class Slow:
        def __del__(self):
            spin()

    class Faulty:
        def __del__(self):
            raise ValueError

    def work():
        Slow()
        Faulty()
        spin()

    reported = []
    monkeypatch.setattr(sys, "unraisablehook", reported.append)
    with pytest.raises(TimeLimitError):
        within(0.05, work)
    assert [report.exc_type for report in reported] == [ValueError]
    assert sys.unraisablehook == reported.append


def test_the_error_does_not_hold_on_to_the_stop():
    # Dask makes exceptions pickle with their context, and the stop's class is local.
    with pytest.raises(TimeLimitError) as caught:
        within(0.01, spin)
    assert caught.value.__context__ is None
