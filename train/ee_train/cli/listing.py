"""`ee-gym list`."""

import json

from ee_train.cli.options import Json


def list_names(as_json: Json = False) -> None:
    """List the tasks, the policies and the environment ids."""
    from rich.console import Console

    from ee_baselines import TASKS, policy_names
    from ee_baselines.policies import POLICIES
    from ee_gym import env_ids
    from ee_train import AGENT_DESCRIPTIONS
    from ee_train.terminal import text_table

    policies = {name: POLICIES[name].description for name in policy_names()}
    policies |= {
        name: f"{text}. It ships for some tasks, and needs the train extra" for name, text in AGENT_DESCRIPTIONS.items()
    }
    if as_json:
        tasks = {
            name: {"control": task.control, "objective": task.objective, "description": task.description}
            for name, task in TASKS.items()
        }
        print(json.dumps({"tasks": tasks, "policies": policies, "environments": env_ids()}))
        return
    console = Console()
    rows = [(name, task.control, task.objective, task.description) for name, task in TASKS.items()]
    console.print(text_table(("Task", "Control", "Objective", "Description"), rows), "")
    console.print(text_table(("Policy", "Description"), policies.items()), "")
    console.print(text_table(("Environment",), [(name,) for name in env_ids()]))
