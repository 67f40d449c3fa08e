"""Brief jobs take turns at Python, step aside while they wait, and never hang."""

import time
from threading import Barrier

import pytest

import krigax as kx
from krigax.runtime import turns
from krigax.runtime.threads import in_threads, jobs_in_threads

THREE = kx.Execution(threads=3)


@pytest.fixture
def patient(monkeypatch):
    """No thread goes on without its turn while a test lasts."""
    monkeypatch.setattr(turns, "_LONGEST_WAIT", 60)


def test_one_job_runs_at_a_time_before_and_after_it_waits(patient):
    running, together = [], Barrier(3, timeout=20)

    def others_running(job):
        running.append(job)
        time.sleep(0.002)
        running.remove(job)
        return len(running)

    def work(job):
        before = others_running(job)
        with turns.out_of_turn():
            together.wait()
        return job, before, others_running(job)

    assert jobs_in_threads(work, range(9), THREE, True, False) == [(job, 0, 0) for job in range(9)]


def test_a_job_steps_aside_for_threads_of_its_own_after_jobs_of_its_own(patient):
    together = Barrier(6, timeout=20)

    def work(job):
        jobs_in_threads(abs, [job], THREE, True, False)
        return in_threads(lambda _: together.wait(), range(2), 2, False)

    arrivals = jobs_in_threads(work, range(3), THREE, True, False)
    assert sorted(place for pair in arrivals for place in pair) == list(range(6))


def test_a_job_that_blocks_in_its_turn_does_not_stop_the_others():
    together = Barrier(3, timeout=20)
    assert sorted(jobs_in_threads(lambda _: together.wait(), range(3), THREE, True, False)) == [0, 1, 2]


def test_a_job_that_fails_while_it_waits_takes_its_turn_and_passes_it_on(patient):
    together, ended = Barrier(3, timeout=20), []

    def work(job):
        try:
            with turns.out_of_turn():
                together.wait()
                raise ValueError(f"job {job}")
        finally:
            ended.append(turns._HELD.get() is not None)

    with pytest.raises(ValueError, match="job 0"):
        jobs_in_threads(work, range(3), THREE, True, False)
    assert ended == [True] * 3
