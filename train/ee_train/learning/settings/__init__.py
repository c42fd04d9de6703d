"""Each learner's own settings. Reading them needs no PyTorch, and recipes/default.toml explains them."""

from ee_train.learning.settings.base import Recipe
from ee_train.learning.settings.benchmarl import BenchmarlRecipe
from ee_train.learning.settings.gnn import GnnRecipe
from ee_train.learning.settings.per_link import PerLinkRecipe
from ee_train.learning.settings.sb3 import OffPolicyRecipe, PpoRecipe
from ee_train.learning.settings.virtual_queues import VirtualQueueRecipe

RECIPE_CLASSES: dict[str, dict[str, type[Recipe]]] = {  # by algorithm, and then by network
    "ppo": {
        "shared": PpoRecipe,
        "mlp": PpoRecipe,
        "candidates": PpoRecipe,
        "arrears": VirtualQueueRecipe,
        "gated": PerLinkRecipe,
        "scheduler": PerLinkRecipe,
    },
    "ppo-mlp": {"mlp": PpoRecipe},
    "sac": {"mlp": OffPolicyRecipe},
    "dqn": {"mlp": OffPolicyRecipe},
    "mappo": {"mlp": BenchmarlRecipe},
    "ippo": {"mlp": BenchmarlRecipe},
    "gnn": {"graph": GnnRecipe},
}
