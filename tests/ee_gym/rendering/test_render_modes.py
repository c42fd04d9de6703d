"""The environments hand the right slot to the viewer."""

import numpy as np
import pytest
from cases import FORMS, IDS, MIMO, play, started

from ee_gym.rendering import Viewer


@pytest.fixture
def frames(monkeypatch):
    shown = []
    monkeypatch.setattr(Viewer, "render", lambda self, frame: shown.append(frame))
    return shown


@pytest.mark.parametrize("env_id", IDS)
def test_a_frame_holds_the_slot_just_played(env_id, frames):
    env = started("single", env_id, render_mode="human")
    assert (frames[-1].powers, frames[-1].network) == (None, env.unwrapped.network)
    gees = []
    for slot in range(3):
        network = env.unwrapped.network
        info = play(env, slot)[4]
        gees.append(info["gee"])
        assert (frames[-1].slot, frames[-1].network, list(frames[-1].gee_history)) == (slot, network, gees)
        np.testing.assert_array_equal(frames[-1].powers, info["powers"])
    env.reset()
    assert (len(frames), len(frames[-1].gee_history)) == (5, 0)


def test_a_vector_window_shows_each_slot_of_its_first_copy_once(frames):
    envs = started("vector", MIMO, render_mode="human", episode_length=2)
    play(envs)
    envs.reset(options={"reset_mask": np.array([False, True])})
    for _ in range(3):
        play(envs)
    shown = [None if frame.powers is None else frame.slot for frame in frames]
    assert shown == [None, 0, 1, None, 0]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_draws_what_the_single_one_does(form):
    env, single = (started(each, MIMO, render_mode="ansi") for each in (form, "single"))
    play(env), play(single)
    assert "GEE" in single.render()
    assert (env.render()[0] if form == "vector" else env.render()) == single.render()
    env.close()


def test_the_vector_form_gives_a_picture_of_each_copy():
    first, second = started("vector", MIMO, render_mode="rgb_array").render()
    assert (first.dtype, first.ndim, first.shape[-1]) == (np.uint8, 3, 3)
    assert (first != second).any()
