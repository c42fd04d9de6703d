"""Scoring calls a policy and does nothing else to the program around it."""

import builtins
import collections
import random
import threading

import numpy as np
import pytest

from ee_baselines import TASKS, evaluate, play

TEAM = TASKS["mimo-team-v0"].replace("team", episode_length=6)


def steady(rows):
    return 0.45 - 0.25 * rows[:, :1]


@pytest.mark.parametrize("as_lambda", [False, True])
def test_a_training_callback_may_score_its_own_method(as_lambda):
    sb3 = pytest.importorskip("stable_baselines3")
    task, names = TASKS["mimo-gee-v0"], set(vars(builtins))

    class Scoring(sb3.common.callbacks.BaseCallback):
        def __init__(self):
            super().__init__()
            self.scores = []

        def act(self, rows):
            return self.model.predict(rows, deterministic=True)[0]

        def _on_step(self):
            if self.n_calls % 16 == 0:
                self.scores.append(play((lambda rows: self.act(rows)) if as_lambda else self.act, task, 2))
            return True

    def trained(callback):
        model = sb3.PPO("MlpPolicy", task.make(), n_steps=16, batch_size=16, n_epochs=1, seed=0)
        return model.learn(48, callback=callback).policy.parameters_to_vector()

    callback = Scoring()
    assert trained(callback).tolist() == trained(None).tolist()
    assert len(callback.scores) == 3
    assert set(vars(builtins)) >= names


def test_a_loop_over_what_the_policy_can_reach_sees_every_item():
    levels = {f"run {index}": 0.1 * index for index in range(9)}
    waiting, seen = set(levels), []
    for index in range(4):
        del levels[f"run {index}"]
        waiting.remove(f"run {index}")
    for name, other in zip(levels, waiting, strict=True):
        evaluate(lambda rows, name=name: steady(rows) - levels[name] / len(waiting), TEAM, 2)
        seen += [name, other]
    assert sorted(seen) == sorted([*levels] * 2)


def test_a_thread_that_trains_meanwhile_keeps_its_work_and_its_draws():
    work, draws, generator = {"steps": 0}, [], np.random.default_rng(0)

    def train():
        work["steps"] += 1
        draws.append((generator.random(), random.random(), np.random.rand()))  # noqa: NPY002

    def act(rows):
        thread = threading.Thread(target=train)
        thread.start()
        thread.join()
        return steady(rows)

    evaluate(act, TEAM, 30)
    assert work["steps"] == len(draws) > TEAM.episode_length
    assert len(np.unique(draws)) == 3 * len(draws)


def test_global_generators_are_neither_moved_nor_set():
    before = random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
    evaluate(steady, TEAM, 3)
    evaluate("random", TEAM, 3)
    assert (random.getstate(), np.random.get_state()[1].tolist()) == before  # noqa: NPY002


@pytest.mark.parametrize("calls", range(1, 20, 3))
def test_an_interrupt_leaves_a_replay_buffer_whole(calls):
    buffer = collections.deque(range(100))

    def act(rows):
        buffer.append(len(buffer))
        if len(buffer) == 100 + calls:
            raise KeyboardInterrupt
        return steady(rows)

    with pytest.raises(KeyboardInterrupt):
        evaluate(act, TEAM, 2)
    assert list(buffer) == list(range(100 + calls))


@pytest.mark.filterwarnings("ignore:The given NumPy array is not writable")
def test_a_policy_may_hold_a_tensor_in_read_only_memory(tmp_path):
    torch = pytest.importorskip("torch")
    np.save(tmp_path / "weights.npy", np.array([0.45, -0.25]))
    weights = torch.from_numpy(np.load(tmp_path / "weights.npy", mmap_mode="r"))
    mapped = evaluate(lambda rows: weights[0].item() + weights[1].item() * rows[:, :1], TEAM, 2)
    assert mapped.score == evaluate(steady, TEAM, 2).score
