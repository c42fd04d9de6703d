"""The defaults make a fair task: mostly feasible, with the best powers inside the action's range."""

import ast
import re
from pathlib import Path

import pytest
from cases import IDS

import ee_gym
from ee_baselines import centralized
from ee_gym import scenarios
from ee_gym.settings import Settings


@pytest.mark.parametrize("env_id", IDS[:4])
def test_most_slots_are_feasible_and_the_action_can_play_the_solution(env_id):
    simulator = ee_gym.make_simulator(env_id, 300)
    simulator.reset(range(300))
    network = simulator.network
    powers = centralized(network, drop_infeasible_targets=True).powers
    outcome = simulator.step(simulator.interface.action_for(powers))
    feasible = network.meets_targets(outcome.powers).all(axis=-1)
    assert feasible.mean() >= 0.9
    assert outcome.gee == pytest.approx(network.gee(powers), rel=1e-4)
    assert outcome.reward[feasible].mean() == pytest.approx(1, abs=0.1)


def documented_defaults(name):
    """{keyword: default} from the tables of docs/environments.md that apply to a scenario."""
    page = (Path(__file__).parents[3] / "docs" / "environments.md").read_text(encoding="utf-8")
    sections = {section.partition("\n")[0]: section for section in re.split(r"\n###? ", page)}
    defaults = {}
    for heading, column in (("Every id", "Default"), ("The radio scenarios", name), (f"{name}-v0", "Default")):
        header, _, *rows = (line.strip("| ").split(" |") for line in re.findall(r"^\|.*", sections[heading], re.M))
        for place in (place for place, title in enumerate(header) if column in title.strip().split(", ")):
            cells = {row[0].strip("`"): row[place] for row in rows}
            defaults |= {key: ast.literal_eval(cell.split("`")[1]) for key, cell in cells.items() if cell.strip()}
    return defaults


@pytest.mark.parametrize("name", scenarios.__all__)
def test_the_docs_give_every_keyword_with_its_default(name):
    scenario = getattr(scenarios, name)
    expected = {key: getattr(scenario, key) for key in scenario.parameter_names()}
    assert documented_defaults(name) == vars(Settings()) | expected | {"render_mode": None}
