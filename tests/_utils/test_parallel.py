import threading
import time

import pytest

from ucm_pymc._utils.parallel import Runner, available_cores, limit_cores, stop_if_cancelled


def threads_of(runner):
    return set(runner.map(lambda _: time.sleep(0.002) or threading.get_ident(), range(20)))


def test_a_limit_binds_every_runner_of_its_block_and_no_other():
    earlier, before = Runner(cores=4), available_cores()
    with limit_cores(1), limit_cores(None), limit_cores(3):
        for runner in (Runner(), Runner(cores=4), earlier):
            assert threads_of(runner) == {threading.get_ident()}
    assert available_cores() == before
    assert len(threads_of(earlier)) > 1


def test_threads_start_no_threads_of_their_own():
    is_alone = Runner(cores=2).map(lambda _: threads_of(Runner()) == {threading.get_ident()}, "ab")
    assert is_alone == [True, True]


def test_an_error_ends_the_other_threads_and_the_runner_goes_on():
    ran_out = []

    def work(item):
        if item:
            raise KeyError("the cause")
        for _ in range(3000):
            time.sleep(0.01)
            stop_if_cancelled()
        ran_out.append(item)

    runner = Runner(cores=2)
    with pytest.raises(KeyError, match="the cause"):
        runner.map(work, [0, 1])
    assert not ran_out
    assert runner.map(lambda k: stop_if_cancelled() or k, range(5)) == [0, 1, 2, 3, 4]
