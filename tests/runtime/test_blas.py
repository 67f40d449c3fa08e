from concurrent.futures import ThreadPoolExecutor

import scipy.linalg  # noqa: F401  # loads the BLAS that JAX uses
from scipy import optimize
from threadpoolctl import threadpool_info, threadpool_limits

import krigax as kx
from krigax.runtime.blas import one_blas_thread


def counts():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def test_the_last_of_overlapping_calls_restores_the_users_counts():
    first, second = one_blas_thread(), one_blas_thread()
    with threadpool_limits(2, "blas"):
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert counts() == {1}
        assert counts() == {2}
        with one_blas_thread(False):
            assert counts() == {2}


def test_a_call_may_be_the_last_to_leave_on_another_thread():
    first, second = one_blas_thread(), one_blas_thread()
    with ThreadPoolExecutor(1) as other:
        with ThreadPoolExecutor(1) as passing:  # the limit outlives this thread, and its hold on BLAS
            before = passing.submit(threadpool_limits, 2, "blas").result()
        other.submit(first.__enter__).result()
        with second:
            other.submit(first.__exit__, None, None, None).result()
            assert counts() == {1}
        after = counts()
        with before:
            assert after == {2}


def test_a_variogram_is_fitted_on_one_thread(monkeypatch):
    seen, minimize = [], optimize.minimize
    monkeypatch.setattr(optimize, "minimize", lambda *a, **k: seen.append(counts()) or minimize(*a, **k))
    with threadpool_limits(2, "blas"):
        kx.fit_variogram(([25, 50, 75, 150], [2.9375, 5.5, 7.3125, 8]), kx.Spherical(1, 10))
        assert counts() == {2}
    assert seen and all(during == {1} for during in seen)
