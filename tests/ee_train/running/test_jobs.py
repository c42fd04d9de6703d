import os
import threading

import pytest
from threadpoolctl import threadpool_info

from ee_gym import InputError
from ee_train.running import progress, store, warm_up
from ee_train.running.jobs import WorkerLostError, run_jobs


@pytest.fixture
def square():
    def function(number):
        function.calls.append(number)
        if number == function.interrupt_at:
            raise KeyboardInterrupt
        return number * number

    function.calls, function.interrupt_at = [], None
    return function


def test_an_interrupted_run_does_only_the_rest(square):
    square.interrupt_at = 3
    with pytest.raises(KeyboardInterrupt):
        run_jobs(square, range(5), n_jobs=1, store="kept")
    square.calls, square.interrupt_at, seen = [], None, []
    assert run_jobs(square, range(5), n_jobs=1, store="kept", progress=lambda *now: seen.append(now)) == [
        0,
        1,
        4,
        9,
        16,
    ]
    assert square.calls == [3, 4]
    assert seen == [(3, 5), (4, 5), (5, 5)]


def test_pieces_of_other_source_or_another_function_are_not_reused(square, monkeypatch):
    run_jobs(square, [-2], store="kept")
    assert run_jobs(abs, [-2], store="kept") == [2]
    monkeypatch.setattr(store, "source_digest", lambda: "edited")
    run_jobs(square, [-2], store="kept")
    assert square.calls == [-2, -2]


def test_the_source_digest_sees_code_and_tuned_numbers(write, tmp_path, monkeypatch):
    monkeypatch.setattr(store, "package_folders", lambda: [tmp_path])
    digests = set()
    for name, text in [("a/b.py", "x = 1"), ("a/b.py", "x = 2"), ("a/tuned.json", "1"), ("a/tuned.json", "2")]:
        write(name, text)
        digests.add(store.source_digest.__wrapped__())
    assert len(digests) == 4


@pytest.mark.parametrize("text", ["", '{"format_version": 1, "res', "[]", '{"format_version": 2, "result": 5}'])
def test_a_damaged_or_newer_piece_is_computed_again(square, text):
    run_jobs(square, [3], store="kept")
    store.Store("kept", square).path_of(3).write_text(text)
    assert run_jobs(square, [3], store="kept") == [9]


def test_a_piece_of_format_1_is_read(square):
    run_jobs(square, [3], store="kept")
    store.Store("kept", square).path_of(3).write_text('{"format_version": 1, "result": {"sum": 5}}')
    assert run_jobs(square, [3], store="kept") == [{"sum": 5}]


def test_a_refused_result_is_tried_again(square):
    for _ in range(2):
        run_jobs(square, [1, 2], n_jobs=1, store="kept", keep=lambda result: result != 4)
    assert square.calls == [1, 2, 2]


def test_a_store_that_cannot_be_written_costs_only_the_resume(square, write, capsys):
    write("a_file", "")
    assert run_jobs(square, [1, 2], n_jobs=1, store="a_file/kept") == [1, 4]
    assert capsys.readouterr().err.count("will not resume") == 1


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_jobs_get_one_thread_and_the_caller_keeps_its_setting(n_jobs, monkeypatch):
    monkeypatch.setenv("EE_GYM_THREADS", "7")

    def threads(_):
        return {int(os.environ["EE_GYM_THREADS"]), *(pool["num_threads"] for pool in threadpool_info())}

    assert run_jobs(threads, range(2), n_jobs=n_jobs) == [{1}, {1}]
    assert os.environ["EE_GYM_THREADS"] == "7"


def test_work_that_belongs_together_shares_a_worker_and_keeps_its_order():
    def where(number):
        threading.Event().wait(0.02)
        return number, os.getpid()

    numbers, workers = zip(*run_jobs(where, range(8), n_jobs=2, together=lambda number: number % 2), strict=True)
    assert numbers == tuple(range(8))
    assert len(set(workers[::2])) == len(set(workers[1::2])) == 1
    assert os.getpid() not in workers


def test_the_warm_up_compiles_the_kernel_that_the_optimum_calls():
    from ee_baselines import global_optimum
    from ee_baselines.solvers.optimum.boxes import _expand

    warm_up.box_search()
    assert len(_expand.signatures) == 1
    assert global_optimum(warm_up._small_network()).iterations > 0
    assert len(_expand.signatures) == 1


def test_workers_that_keep_dying_end_the_run():
    with pytest.raises(WorkerLostError, match="resume"):
        run_jobs(os._exit, [1, 1], n_jobs=2)


@pytest.mark.parametrize("done", [0, 1])
def test_only_a_silent_start_is_explained(done, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_PATIENCE_S", 0.3)
    before = set(threading.enumerate())
    with progress.progress_bar("Work") as report:
        report(done, 2)
        for timer in set(threading.enumerate()) - before:
            timer.join(5)
    assert ("compiles" in capsys.readouterr().err) == (done == 0)


def test_a_bad_number_of_jobs_is_refused():
    with pytest.raises(InputError, match="number of jobs"):
        run_jobs(abs, [1], n_jobs=0)


def test_the_stores_key_covers_the_radio_maps(tmp_path, monkeypatch):
    monkeypatch.setattr("ee_train.running.store.package_folders", lambda: [tmp_path])
    digests = set()
    for content in b"munich", b"florence":
        (tmp_path / "city.npz").write_bytes(content)
        digests.add(store.source_digest.__wrapped__())
    assert len(digests) == 2
