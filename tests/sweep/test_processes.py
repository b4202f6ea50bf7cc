"""Calls in other processes."""

import sys
from operator import methodcaller

import psutil
import pytest

from sweep.running.display import Silent
from sweep.running.processes import Processes


def test_they_pass_on_what_is_said_or_raised_and_end_without_a_word(said, capfd):
    before = psutil.Process().children()
    with Processes(2, Silent()) as processes:
        calls = [processes.submit(methodcaller("warn", f"note {number}")) for number in range(4)]
        assert [call.result() for call in calls] == [None] * 4
        with pytest.raises(RuntimeError, match="has no attribute 'sing'"):
            processes.call(methodcaller("sing"))
    assert sorted(said().splitlines()) == [f"note {number}" for number in range(4)]
    assert (capfd.readouterr(), psutil.Process().children()) == (("", ""), before)


def test_one_that_dies_is_an_error():
    with Processes(1, Silent()) as processes, pytest.raises(RuntimeError, match="ended with code 1"):
        processes.call(sys.exit)
