"""What the environment forms share: access to the simulator, and rendering."""

from collections import deque
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ee_gym.envs.prices import Prices
from ee_gym.errors import check_choice, check_integer
from ee_gym.formulas import Array
from ee_gym.interface import Interface
from ee_gym.keywords import split_registered
from ee_gym.network import Network
from ee_gym.rendering import Frame, Viewer
from ee_gym.rendering.frame import Arrears, Backlog, Stations
from ee_gym.rendering.viewer import RENDER_MODES
from ee_gym.rewards import Outcome
from ee_gym.simulator import Simulator, check_keywords, make_scenario

RENDER_FPS = 10
_HISTORY_SLOTS = 10_000


class Display:
    """Remembers the slot that one copy played last, and draws it: on request, or for `human` at once."""

    def __init__(self, simulator: Simulator, copy: int, render_mode: str) -> None:
        self._simulator, self._copy, self._render_mode = simulator, copy, render_mode
        self._gee_history: deque[float] = deque(maxlen=_HISTORY_SLOTS)
        self._viewer: Any = None
        self._frame: dict[str, Any] = {}

    def restart(self) -> None:
        """Show the first network of a new episode, with no powers yet."""
        self._gee_history.clear()
        self._look_ahead()
        self._show(self._next | {"powers": None} | self._stations())

    def record(self, outcome: Outcome) -> None:
        """Show the powers just played on the network that they were played on."""
        self._gee_history.append(float(outcome.gee[self._copy]))
        played: dict[str, Any] = {"powers": outcome.powers[self._copy].copy()}
        if outcome.traffic:
            played["backlog"] = self._next["backlog"]._replace(lost_bits=outcome.traffic.lost_bits[self._copy].copy())
        if (arrears := outcome.arrears) is not None:
            played["arrears"] = Arrears(arrears[self._copy].copy(), outcome.shortfall[self._copy].copy())
        self._show(self._next | played | self._stations())
        self._look_ahead()

    def render(self) -> Any:
        """Draw the frame."""
        if self._viewer is None:
            self._viewer = Viewer(self._render_mode, fps=RENDER_FPS)
        return self._viewer.render(self.frame())

    def frame(self) -> Frame:
        """What there is to draw."""
        return Frame(gee_history=np.array(self._gee_history), **self._frame)

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._viewer is not None:
            self._viewer.close()
            self._viewer = None

    def _show(self, frame: dict[str, Any]) -> None:
        self._frame = frame
        if self._render_mode == "human":
            self.render()

    def _stations(self) -> dict[str, Stations]:
        """Their states are those of the slot just played."""
        scenario: Any = self._simulator.scenario
        if not scenario.has_stations:
            return {}
        sleep: Any = self._simulator.components.power_model
        names = tuple(state.name for state in sleep.model.silent_states)
        serving = self._simulator.serving_station[self._copy]
        return {"stations": Stations(scenario.stations_m, serving, sleep.states(self._copy), names)}

    def _look_ahead(self) -> None:
        simulator, copy = self._simulator, self._copy
        self._next: dict[str, Any] = {
            "network": simulator.network_of(copy),
            "layout": simulator.layout(copy),
            "backdrop": simulator.scenario.backdrop(),
            "slot": int(simulator.slot[copy]),
        }
        if simulator.grace_slots:
            self._next["arrears"] = Arrears(simulator.arrears[copy], np.zeros(simulator.scenario.n_users))
        if queues := simulator.queues:
            self._next["backlog"] = Backlog(queues.bits[copy].copy(), np.zeros(queues.bits.shape[1]))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_viewer": None}  # a window cannot be copied


class SimulatorView(Prices):
    """The base of every environment form."""

    simulator: Simulator
    render_mode: str | None
    _form_keywords: tuple[str, ...] = ("render_mode",)  # to suggest for a misspelt one

    def _attach(
        self, scenario: Any, n_copies: int, render_mode: str | None, kwargs: dict[str, Any], max_steps: Any = None
    ) -> None:
        """`max_steps` is Gymnasium's `max_episode_steps`. It lengthens an episode whose length the user left open."""
        given = split_registered(kwargs)[1]
        check_keywords(scenario, given, also_valid=self._form_keywords)
        built, own = make_scenario(scenario, **kwargs)
        is_open = max_steps not in (None, -1) and "episode_length" not in given
        if is_open and check_integer("max_episode_steps", max_steps, 1) > built.episode_length:
            built = built.replace(episode_length=max_steps)
        simulator = Simulator(built, n_copies, **own)
        self.simulator, self.render_mode = simulator, render_mode
        self._displays: list[Display] = []
        if render_mode is not None:
            check_choice("render_mode", render_mode, RENDER_MODES)
            n_shown = 1 if render_mode == "human" else simulator.n_copies
            self._displays = [Display(simulator, copy, render_mode) for copy in range(n_shown)]

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        """Gymnasium's method. A setting that is fixed is refused, where a wrapper would store it to no effect."""
        if not (force or hasattr(self, name)):
            self.simulator.check_assignment(name, value)
            return False
        setattr(self, name, value)
        return True

    @property
    def interface(self) -> Interface:
        """The conversions between observations, actions and physical units."""
        return self.simulator.interface

    @property
    def network(self) -> Network:
        """The true network that the next step will be played on."""
        return self.simulator.network_of(0)

    @property
    def serving_station(self) -> Any:
        """In a cellular downlink, the number of each user's base station in this episode, (K,)."""
        return self.simulator.serving_station[0]

    @property
    def candidates(self) -> Any:
        """With base stations, the users (stations, C) that the next action's entries stand for; −1 is none."""
        return self.simulator.candidates[0]

    def action_for(self, powers: ArrayLike) -> Any:
        """Turn powers (…, K, N) in W into the action that plays them."""
        return self.simulator.action_for(powers)

    def render(self) -> Any:
        """Draw the slot just played: an image, text, or None for `human` and for no render mode."""
        frames = self._frames()
        return frames[0] if frames else None

    def close(self) -> None:
        """Close any window."""
        for display in self._displays:
            display.close()

    def _frames(self) -> list[Any]:
        self.simulator.require_reset()
        return [display.render() for display in self._displays]

    def _restart(self, seeds: Any, mask: Any = None) -> None:
        self.simulator.reset(seeds, mask)
        for copy, display in enumerate(self._displays):
            if mask is None or mask[copy]:
                display.restart()

    def _play(self, actions: Array, shown: Any = None) -> Outcome:
        outcome = self.simulator.play(actions)
        for copy, display in enumerate(self._displays):
            if shown is None or shown[copy]:
                display.record(outcome)
        return outcome
