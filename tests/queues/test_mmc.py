"""Building and changing a queue."""

import math
import pickle

import numpy as np
import pytest

from qfast import InputError, MMc


@pytest.mark.parametrize("servers", [3, 3.0, np.int32(3), np.float32(3)])
def test_a_whole_number_of_servers_may_have_any_type(servers):
    assert repr(MMc(1, 1, servers)) == repr(MMc(1.0, 1.0, 3))


def test_infinite_capacity_is_no_capacity():
    assert MMc(1, 1, 2, math.inf) == MMc(1, 1, 2)


def test_replace_leaves_the_original_alone():
    queue = MMc(1, 2, 3)
    assert queue.replace(servers=6) == MMc(1, 2, 6)
    assert queue.servers == 3
    with pytest.raises(AttributeError):
        queue.servers = 6


def test_a_queue_pickles():
    queue = MMc(1, 2, 3, 9, 0.5)
    assert pickle.loads(pickle.dumps(queue)) == queue


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"arrival_rate": -1}, "arrival_rate must be finite and zero or positive, not -1"),
        ({"arrival_rate": math.inf}, "arrival_rate must be finite"),
        ({"service_rate": 0}, "service_rate must be finite and positive, not 0"),
        ({"service_rate": math.nan}, "service_rate must be a number"),
        ({"abandonment_rate": "1"}, "abandonment_rate must be a number"),
        ({"servers": 2.5}, "servers must be a whole number from 1 up, or inf, not 2.5"),
        ({"servers": 0}, "servers must be a whole number"),
        ({"servers": True}, "servers must be a number"),
        ({"capacity": 2}, "capacity is 2, below the 3 servers"),
        ({"tills": 2}, "'servers'.*not 'tills'"),
    ],
)
def test_a_bad_field_is_named(change, message):
    with pytest.raises(InputError, match=message):
        MMc(1, 2, 3).replace(**change)
