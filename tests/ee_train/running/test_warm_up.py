import pickle

from ee_baselines import TASKS
from ee_train.running import warm_up


def names(tasks, policies=()):
    return [getattr(each, "func", each).__name__ for each in warm_up.warm_ups_for(tasks, policies)]


def test_every_warm_up_can_be_sent_to_a_worker_and_runs():
    warm_ups = warm_up.warm_ups_for(list(TASKS), ["optimum", "wmmse"])
    assert len(warm_ups) == 7
    for each in pickle.loads(pickle.dumps(warm_ups)):
        each()


def test_only_what_the_rows_need_is_compiled():
    assert names(["mimo-gee-v0"], ["random"]) == ["_centralized_solver", "_simulators", "_game"]
    assert names(["cellular-rate-team-v0"]) == ["_simulators", "_large_solver"]
    assert names(["my_module:task"], ["optimum"]) == ["_centralized_solver", "_game", "box_search"]
