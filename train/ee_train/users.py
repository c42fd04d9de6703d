"""The earlier path of the modules of `ee_train.entries` that run users' code."""

import sys

from ee_train.entries import blame, importing, isolation

sys.modules.update({f"{__name__}.{each.__name__.rpartition('.')[2]}": each for each in (blame, importing, isolation)})
