"""The number of BLAS threads is the whole process's, so calls that overlap must leave it as they found it."""

from GammaPlanLib.support import threads


def test_calls_that_overlap_keep_one_blas_thread_until_the_last_ends(monkeypatch):
    count = [4]
    monkeypatch.setattr(threads, "_openblas_controls", lambda: (lambda: count[-1], count.append))
    first, second = threads.one_blas_thread(), threads.one_blas_thread()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert count[-1] == 1
    second.__exit__(None, None, None)
    assert count[-1] == 4
