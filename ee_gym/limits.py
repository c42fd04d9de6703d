"""Size limits, checked before anything is allocated."""

from ee_gym.errors import InputError, check_integer

MAX_USERS = 2_048
MAX_BLOCKS = 8_192
MAX_BATCH = 1_048_576
MAX_DEADLINE_SLOTS = 4_096
MAX_PACKETS_PER_SLOT = 1e9  # a user's mean
MAX_GRACE_SLOTS = 100_000  # a slot more still shows in a float32 observation
MAX_NEIGHBOURS = 256
MAX_STATIONS = 2_048
MAX_CANDIDATES = 256
MAX_POWER_LEVELS = 4_096
MAX_ENTRIES = 2**28  # of one array: 2 GiB of float64
MAX_FILE_BYTES = 2**31


def check_size(n_users: int, n_blocks: int, batch: int = 1) -> None:
    """Refuse a batch of networks that is past the stated limits."""
    n_users = check_integer("n_users", n_users, 1, MAX_USERS)
    n_blocks = check_integer("n_blocks", n_blocks, 1, MAX_BLOCKS)
    batch = check_integer("The batch size", batch, 0, MAX_BATCH)
    check_entries(f"batch × K² × N = {batch} × {n_users}² × {n_blocks}", batch * n_users**2 * n_blocks)


def check_entries(what: str, entries: int) -> None:
    """Refuse an array of more than `MAX_ENTRIES` numbers."""
    if entries > MAX_ENTRIES:
        raise InputError(f"{what} needs {entries:,} numbers; the limit is {MAX_ENTRIES:,}. Use smaller batches.")
