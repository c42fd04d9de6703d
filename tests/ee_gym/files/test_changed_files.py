"""A valid table with one thing changed gives the same network, a warning that names the change, or a question."""

import json
import os
import re

import numpy as np
import pandas as pd
import pytest

from ee_gym import InputError
from ee_gym.files import read_network
from ee_gym.files.questions import Question

SEEDS = int(os.environ.get("EE_GYM_TEST_SEEDS", "8"))  # raise it for a longer search
PREFIXES = {"": 1, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "n": 1e-9, "p": 1e-12, "k": 1e3}
TIMES = [
    lambda slot: slot / 8,
    lambda slot: f"t{slot + 8}",
    lambda slot: f"2024-05-01T10:00:{slot // 2:02}{'.500' * (slot % 2)}Z",
    lambda slot: f"{(23, 0)[slot > 1]:02}:{(58 + slot) % 60:02}:00",
    lambda slot: f"{(30 + slot) % 31 + 1:02}/{1 + (slot > 0):02}/2024",
    lambda slot: ("0s", "500ms", "1s", "1500ms")[slot],
    lambda slot: ("11:59 AM", "12:00 PM", "12:59 PM", "1:00 PM")[slot],
    lambda slot: (1022 + slot) % 1024,
]
LAYOUTS = {}


def layout(*forms):
    """Register a maker of a table and its options, with the forms in which it can be saved besides CSV and a sheet."""
    return lambda make: LAYOUTS.setdefault(make.__name__, (make, ("csv", "csv", "xlsx", *forms)))[0]


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def gains_column(rng, shape):
    """A header, its numbers, and the options that they need."""
    loss_db = rng.uniform(80, 130, shape).round(pick(rng, 0, 1, 6))
    gain = 10 ** (-loss_db / 10)
    return pick(
        rng,
        ("pathloss_db", loss_db, {}),
        ("gain", gain, {}),
        ("amplitude", np.sqrt(gain), {}),
        ("RSS (W)", gain / 10, {"tx_power": 0.1}),
        ("RSRP (dBm)", 20 - loss_db, {"tx_power": 0.1}),
    )


def labels(rng, count, stem):
    return np.array(
        pick(rng, range(count), range(1, count + 1), range(101, 101 + count), [f"{stem}{n}" for n in range(count)])
    )


def link_table(rng, ends):
    slot, *places = np.indices((rng.integers(1, 5), *map(len, ends.values()), pick(rng, 1, 1, 2))).reshape(4, -1)
    name, values, options = gains_column(rng, len(slot))
    columns = {end: names[place] for (end, names), place in zip(ends.items(), places, strict=False)}
    frame = pd.DataFrame({"time": slot} | columns | {"block": places[-1], name: values})
    return frame.sample(frac=1, random_state=rng) if rng.random() < 0.3 else frame, options


@layout("json", "npz", "files")
def links(rng):
    users = labels(rng, rng.integers(2, 5), "u")
    frame, options = link_table(rng, {"tx": users, "rx": users})
    fields = {"Min rate (bit/s/Hz)": 0.5, "Bandwidth (Hz)": 180e3, "circuit_power (W)": 0.02}
    return frame.assign(**pick(rng, {}, fields)), options


@layout("json", "npz", "files")
def users_and_cells(rng):
    frame, options = link_table(
        rng, {"ue": labels(rng, rng.integers(2, 6), "u"), "cell": labels(rng, rng.integers(1, 4), "c")}
    )
    return frame, options | {"direction": "uplink"}


def matrix(rng, corner, down, across):
    name, values, options = gains_column(rng, (len(down), len(across)))
    flags = {"pathloss_db": {"path_loss": True}, "amplitude": {"amplitude": True}}.get(name, {})
    frame = pd.DataFrame(values, columns=list(map(str, across)))
    corner = corner or name
    frame.insert(0, corner, down)
    if corner != name and "(W)" in name:
        frame = frame.rename(columns={str(label): f"{label} {name}" for label in across if isinstance(label, str)})
    return frame, options | (flags if corner != name else {})


@layout("files", "sheets", "titled")
def square(rng):
    users = labels(rng, rng.integers(2, 6), "u")
    return matrix(rng, pick(rng, "tx", "rx", None), users, users)


@layout()
def named_users(rng):
    users = ["anna", "bob", "carol", "dave"][: rng.integers(2, 5)]
    return matrix(rng, pick(rng, "tx", "rx", None), users, users)


@layout("files", "sheets")
def users_by_stations(rng):
    frame, options = matrix(rng, "ue", labels(rng, rng.integers(2, 6), "UE"), labels(rng, rng.integers(2, 5), "BS"))
    return frame, options | {"direction": "uplink"}


@layout()
def a_column_a_link(rng):
    n_users, n_slots = rng.integers(2, 4), rng.integers(2, 5)
    names = [f"tx{tx}_rx{rx}" for tx in range(n_users) for rx in range(n_users)]
    return matrix(rng, "time", range(n_slots), rng.permutation(names))


@layout()
def stacked_by_slot(rng):
    n_users, n_slots = rng.integers(2, 4), rng.integers(2, 5)
    frame, options = matrix(rng, "tx", [*range(n_users)] * n_slots, [f"rx{user}" for user in range(n_users)])
    frame.insert(0, "time", np.arange(n_slots).repeat(n_users))
    return frame, options


@layout("json", "npz")
def variables(rng):
    n_users = rng.integers(2, 5)
    fields = {"Min rate (bit/s/Hz)": 0.5, "Bandwidth (Hz)": 180e3, "circuit_power (W)": 0.02}
    return {"G": 10 ** rng.uniform(-13, -8, (n_users, n_users))} | fields, {}


def unknown_word(rng):
    return "".join(rng.choice(list("jqv"), 2)) + pick(rng, "ox", "ulk", "ix_val", "ar")


def rename_a_header(columns, rng):
    old, new = pick(rng, *columns), unknown_word(rng)
    return {new if name == old else name: values for name, values in columns.items()}, new


def add_a_column(columns, rng):
    count, name, items = len(next(iter(columns.values()))), unknown_word(rng), list(columns.items())
    values = pick(
        rng, rng.uniform(1, 200, count).round(1), rng.integers(3, size=count), np.arange(count), np.ones(count)
    )
    items.insert(rng.integers(len(items) + 1), (name, values))
    return dict(items), name


def change_a_prefix(columns, rng):
    if not (names := [name for name in columns if re.search(r"\((W|Hz|bit/s/Hz)\)", name)]):
        return None
    old, prefix = pick(rng, *names), pick(rng, *list(PREFIXES)[1:])
    new = old.replace("(", f"({prefix}")
    scaled = list(columns)[1:] if old == next(iter(columns)) else [old]  # a corner speaks for all
    return {
        new if name == old else name: values / PREFIXES[prefix] if name in scaled else values
        for name, values in columns.items()
    }, new


def respell_the_times(columns, rng):
    return (
        (columns | {"time": np.array(list(map(pick(rng, *TIMES), columns["time"])))}, "time")
        if "time" in columns
        else None
    )


def save(columns, form, folder, dialect):
    folder.mkdir()
    if form == "npz":
        np.savez(
            path := folder / "a.npz",
            **{name: np.array(np.asarray(values).tolist()) for name, values in columns.items()},
        )
    elif any(np.ndim(values) == 2 for values in columns.values()):
        (path := folder / "a.json").write_text(json.dumps(columns, default=np.ndarray.tolist))
    elif form == "json":
        (path := folder / "a.json").write_text(json.dumps(pd.DataFrame(columns).to_dict("records")))
    elif form in ("xlsx", "sheets"):
        with pd.ExcelWriter(path := folder / "a.xlsx") as book:
            for block in range(1 + (form == "sheets")):
                pd.DataFrame(columns).to_excel(book, sheet_name=f"Block {block}", index=False)
    else:
        text = pd.DataFrame(columns).to_csv(index=False, **dialect)
        (path := folder / "a.csv").write_text(f"Slot 0\n{text}\nSlot 1\n{text}" if form == "titled" else text, "utf-8")
        if form == "files":
            return [path.rename(folder / "block0.csv")] * 2
    return path


def read_or_error(path, options):
    try:
        return read_network(path, **options)
    except InputError as error:
        return error


def check_outcome(before, path, options, changed_name, *, must_be_named):
    outcome = read_or_error(path, options)
    if isinstance(outcome, InputError):
        assert isinstance(outcome, Question), outcome
        for _, changes in outcome.offers:
            read_network(path, **options | changes)
        return
    after, reading = outcome
    same = before.alpha.shape == after.alpha.shape and all(
        np.allclose(values, getattr(after, field), rtol=1e-9, atol=0) for field, values in before.fields().items()
    )
    named = any(changed_name in note.partition(": ")[2] for note in reading.notes)
    assert named or (same and not must_be_named), f"{path}: {reading}"


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_change_never_gives_another_network_in_silence(tmp_path, name):
    make, forms = LAYOUTS[name]
    for seed in range(SEEDS):
        rng = np.random.default_rng(seed)
        (table, options), form = make(rng), pick(rng, *forms)
        columns, dialect = dict(table), pick(rng, {}, {"sep": ";", "decimal": ","}, {"sep": "\t"})
        if form == "files":
            columns = dict(table[table["block"] == 0].drop(columns="block")) if "block" in columns else columns
        options |= {"noise": 1e-13, "max_power": 0.1}
        before, _ = read_network(save(columns, form, tmp_path / str(seed), dialect), **options)
        for change in (rename_a_header, add_a_column, change_a_prefix, respell_the_times):
            if changed := change(columns, rng):  # not every table has a unit or a time
                path = save(changed[0], form, tmp_path / f"{seed}_{change.__name__}", dialect)
                check_outcome(before, path, options, changed[1], must_be_named=change is add_a_column)
