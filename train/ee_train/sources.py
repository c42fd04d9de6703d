"""The earlier path of `ee_train.entries.sources`."""

from ee_train.entries.sources import *  # noqa: F403
