"""The earlier path of `ee_train.running.jobs`."""

from ee_train.running.jobs import *  # noqa: F403
