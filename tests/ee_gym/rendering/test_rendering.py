"""The render modes of every environment, and `ee-gym render`."""

import copy
import re
from pathlib import Path

import gymnasium
import matplotlib
import numpy as np
import pytest
from PIL import Image, ImageSequence

import ee_gym
from ee_baselines import episode_seeds, get_task
from ee_gym import InputError, Network
from ee_gym.files import save_network
from ee_gym.rendering import Frame, Viewer

MISSED_RGB = (0xD5, 0x5E, 0x00)
PAIR = Network(
    alpha=[[3.0], [1.0]], omega=np.zeros((2, 2, 1)), noise=1, max_power=1, circuit_power=1, min_rate=0.9, bandwidth=4e6
)


@pytest.fixture(params=["MassiveMIMO", "MultiCell", "Relay", "D2D", "Replay"])
def make(request, random_network):
    keywords = {"networks": random_network(batch=(5,))} if request.param == "Replay" else {}
    return lambda mode: gymnasium.make(f"ee_gym/{request.param}-v0", render_mode=mode, **keywords)


def step(env):
    return env.step(np.full(env.action_space.shape, 0.5, dtype=np.float32))[-1]


def missed_pixels(picture):
    return (picture == MISSED_RGB).all(axis=-1).sum()


def test_pictures_follow_the_play(make):
    env = make("rgb_array")
    env.reset(seed=0)
    before = env.render()
    step(env)
    after = env.render()
    assert (after.shape, after.dtype) == ((640, 960, 3), np.uint8)
    for rows, columns in ((np.s_[60:320], np.s_[480:]), (np.s_[380:], np.s_[:480]), (np.s_[380:], np.s_[480:])):
        assert (before[rows, columns] != after[rows, columns]).any()


def test_text_gives_the_numbers_of_the_step(make):
    env = make("ansi")
    env.reset(seed=0)
    assert "nothing sent yet" in env.render()
    step(env)
    targets, info = env.unwrapped.network.min_rate, step(env)
    text = env.render()
    rows = re.findall(r"^ +\d+ +(\S+) +(\S+) +(\S+) (MISS)?", text, re.MULTILINE)
    shown = np.array([row[:3] for row in rows], dtype=float).T
    assert text.startswith("Slot 1: GEE")
    assert shown[0] == pytest.approx(10 * np.log10(info["powers"].sum(axis=-1)) + 30, abs=0.051)
    assert shown[1] == pytest.approx(info["rates"], abs=0.00051)
    assert shown[2] == pytest.approx(targets, abs=0.00051)
    assert [bool(row[3]) for row in rows] == (info["rates"] < targets - 1e-3).tolist()


def test_human_prints_the_text_where_there_is_no_display(make, capsys):
    shown, described = make("human"), make("ansi")
    for env in (shown, described):
        env.reset(seed=0)
        step(env)
    printed = capsys.readouterr()
    assert described.render() in printed.out
    assert printed.err.count("no window") == 1
    assert copy.deepcopy(shown).render() is None
    shown.close()


def test_the_window_shows_the_picture_and_may_be_closed_by_the_user():
    from ee_gym.rendering.window import Window

    window, frame = Window(fps=1000), Frame(PAIR, np.ones((2, 1)))
    window.show(frame)
    on_canvas = np.asarray(window.figure.canvas.buffer_rgba())[..., :3]
    assert np.abs(on_canvas.astype(int) - Viewer("rgb_array").render(frame)).mean() < 1
    window.close()
    window.show(frame)
    assert not matplotlib.pyplot.get_fignums()


def test_every_form_draws_the_same_slot():
    keywords, actions = {"render_mode": "ansi", "n_users": 2}, np.array([0.5, -1], dtype=np.float32)
    single, vector = gymnasium.make("ee_gym/D2D-v0", **keywords), gymnasium.make_vec("ee_gym/D2D-v0", 2, **keywords)
    agents = ee_gym.parallel_env("ee_gym/D2D-v0", **keywords)
    single.reset(seed=4), vector.reset(seed=3), agents.reset(seed=4)
    single.step(actions), vector.step(np.stack([-actions, actions]))
    agents.step({"user_0": actions[:1], "user_1": actions[1:]})
    assert single.render() == agents.render() == vector.render()[1] != vector.render()[0]
    assert " off " in single.render()


def test_a_missed_target_shows_in_words_and_in_colour():
    met, missed = Frame(PAIR, np.ones((2, 1))), Frame(PAIR, np.array([[1.0], [0.5]]))
    assert met.headline == "Slot 0: GEE 3 Mbit/J, 2 of 2 targets met"  # 4 MHz × (2 + 1) bit/s/Hz over 4 W
    assert missed.headline.endswith("1 of 2 targets met")
    viewer = Viewer("rgb_array")
    assert missed_pixels(viewer.render(met)) < 300 < 10_000 < missed_pixels(viewer.render(missed))  # the legend has one


def test_the_users_matplotlib_settings_and_the_picture_leave_each_other_alone():
    frame = Frame(PAIR, np.zeros((2, 1)), gee_history=[0.0])
    plain = Viewer("rgb_array").render(frame)
    with matplotlib.rc_context({"font.size": 30, "figure.facecolor": "black"}):
        np.testing.assert_array_equal(Viewer("rgb_array").render(frame), plain)
        assert matplotlib.rcParams["font.size"] == 30


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("n_users", "n_blocks"), [(1, 1), (200, 1), (3, 273)])
def test_the_smallest_and_large_networks(random_network, n_users, n_blocks):
    frame = Frame(random_network(n_users, n_blocks), np.full((n_users, n_blocks), 1e-4))
    lines = Viewer("ansi").render(frame).splitlines()
    assert len(lines) == 2 + n_users
    assert max(map(len, lines)) <= 80
    assert Viewer("rgb_array").render(frame).shape == (640, 960, 3)


def test_a_frame_refuses_batches_and_a_viewer_unknown_modes(random_network):
    with pytest.raises(InputError, match="one network"):
        Frame(random_network(batch=(2,)))
    with pytest.raises(InputError, match="one slot's powers"):
        Frame(PAIR, np.ones((3, 2, 1)))
    with pytest.raises(InputError, match="rgb_array"):
        Viewer("rgb")


def test_the_command_draws_the_first_test_episode(command):
    line = "render --task d2d-team-v0 --policy max-power --slots 3 --seed 7"
    assert command(f"{line} --out new/play.gif --fps 4").out == f"Wrote {Path('new/play.gif')}\n"
    assert command(f"{line} --out last.png").status == 0
    task = get_task("d2d-team-v0")
    env = gymnasium.make(task.env, render_mode="rgb_array", **task.env_kwargs)
    env.reset(seed=episode_seeds("test", 7, 1)[0])
    with Image.open("new/play.gif") as gif:
        assert (gif.n_frames, gif.info["duration"], gif.info["loop"]) == (3, 250, 0)
        for picture in ImageSequence.Iterator(gif):
            env.step(np.ones(env.action_space.shape, dtype=np.float32))
            expected = env.render()
            assert np.abs(np.asarray(picture.convert("RGB"), dtype=int) - expected).max() < 24  # 256 colours
    with Image.open("last.png") as png:
        np.testing.assert_array_equal(np.asarray(png), expected)


def test_the_command_stops_with_a_short_recording(command, random_network):
    save_network("recorded.mat", random_network(batch=(2,)))
    assert command("render --task recorded.mat --policy random").status == 0
    with Image.open("episode.gif") as gif:
        assert gif.n_frames == 2


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--policy max-power --out play.mp4", ".gif or .png"),
        ("--policy max-power --fps nan", "--fps"),
        ("--policy max-power --out episode.gif/inner.gif", "Cannot write to"),
        ("--policy maxpower", "max-power"),
        ("--policy broken:act", "NaN in slot 0"),
    ],
)
def test_a_failed_command_names_the_cause_and_keeps_the_old_file(command, options, cause):
    Path("episode.gif").write_text("old")
    Path("broken.py").write_text("def act(observations):\n    return observations[:, :5] * float('nan')\n")
    ran = command(f"render --task mimo-gee-v0 {options}")
    assert ran.status == 2
    assert cause in ran.err
    assert Path("episode.gif").read_text() == "old"
