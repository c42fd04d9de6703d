"""The earlier path of `ee_train.entries.resolve`."""

from ee_train.entries.resolve import *  # noqa: F403
