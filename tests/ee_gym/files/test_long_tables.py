"""pandas parses a long table of links. Every kind of column must come out as it does line by line."""

import numpy as np
import pytest

from ee_gym.files import read_network
from ee_gym.files.readers import delimited

N_SLOTS = 40
TIMES = {
    "whole": str,
    "fractions": lambda slot: f"{slot / 100:.2f}",
    "whole, then fractions": lambda slot: f"{slot / 2:g}",
    "negative": lambda slot: str(slot - 20),
    "exponents": lambda slot: f"{slot:.18e}",
    "nanoseconds": lambda slot: str(1_700_000_000_000_000_001 + slot),
    "past int64": lambda slot: str(2**63 + slot * 10**6),
    "padded": lambda slot: f"{slot:04}",
    "iso": lambda slot: f"2024-05-01T10:00:{slot:02}Z",
    "midnight": lambda slot: f"{(23, 0)[slot > 19]:02}:{(40 + slot) % 60:02}",
    "dates": lambda slot: f"{slot % 28 + 1:02}/{slot // 28 + 1:02}/2024",
    "words": lambda slot: f"t{slot}",
}
USERS = {
    "floats": ["1.0", "2.0"],
    "names": ["u2", "u10"],
    "booleans": ["False", "True"],
    "mixed": ["1", "relay"],
    "quoted": ['"a"', '"b"'],
    "accents": ["é", "ö"],
    "imsi": ["001010000000001", "001010000000002"],
}
GAINS = {
    "17 digits": ("gain", repr, True),
    "losses": ("loss_db", lambda gain: f"{-10 * np.log10(gain):.1f}", True),
    "whole losses": ("loss_db", lambda gain: f"{-10 * np.log10(gain):.0f}", True),
    "parts": ("h_re,h_im", lambda gain: f"{gain**0.5},{gain**0.5}", True),
    "added": ("loss_db,fade_db", lambda gain: f"{-10 * np.log10(gain)},1.5", True),
    "sent": ("rssi_dbm,tx_power_dbm", lambda gain: f"{10 * np.log10(gain)},15", True),
    "fields": ("gain,Noise (dBm),minRate,Bandwidth (kHz)", lambda gain: f"{gain},-100,0.5,180", True),
    "unused": ("gain,kind,distance", lambda gain: f"{gain},LOS,7.5", True),
    "blocks": ("gain,frequency", lambda gain: f"{gain},3.5", True),
    "gaps": ("gain,foo", lambda gain: f"{gain if gain > 1e-12 else '_'},1", None),
    "suffixes": ("loss", lambda gain: f"{-10 * np.log10(gain):.1f}dB", False),
    "complex": ("h", lambda gain: f"{gain**0.5}+{gain**0.5}j", False),
}
PLAIN = {"time": str, "users": ["1", "2"], "gains": GAINS["17 digits"]}
CASES = {
    f"{column}: {name}": PLAIN | {column: spelling}
    for column, spellings in {"time": TIMES, "users": USERS, "gains": GAINS}.items()
    for name, spelling in spellings.items()
}


@pytest.mark.parametrize("delimiter", [",", ";", " "])
@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_every_kind_of_column(tmp_path, monkeypatch, case, delimiter):
    header, spell, in_bulk = case["gains"]
    gains = 10 ** np.random.default_rng(0).uniform(-13, -11, (N_SLOTS, 2, 2)) + 1e-9 * np.eye(2)
    lines = [f"time,tx,rx,{header}".replace(" ", "")] + [
        f"{case['time'](slot)},{case['users'][tx]},{case['users'][rx]},{spell(float(gain))}"
        for (slot, rx, tx), gain in np.ndenumerate(gains)
    ]
    text = "\n".join([*lines, ""]).replace(",_,", ",n/a," if delimiter == " " else ",,").replace(",", delimiter)
    (path := tmp_path / "links.csv").write_text(text.replace(".", ",") if delimiter == ";" else text, "utf-8")
    options = {"noise": None if "Noise" in header else 1e-13, "max_power": 1, "add": "fade_db" * ("fade" in header)}
    short = read_network(path, **options)
    assert short[1].n_slots == N_SLOTS

    parsed, bulk = [], delimited._bulk
    monkeypatch.setattr(delimited, "_BULK_LENGTH", 0)
    monkeypatch.setattr(delimited, "_bulk", lambda *arguments: parsed.append(bulk(*arguments)) or parsed[-1])
    assert read_network(path, **options) == short
    assert in_bulk in (None, parsed[0] is not None)


@pytest.mark.parametrize("late", ["{}.5", "t{}"])
def test_labels_that_change_their_type_after_pandas_first_chunk(tmp_path, late):
    times = [f"{slot}.0" for slot in range(140_000)] + [late.format(140_000 + slot) for slot in range(10)]
    lines = [f"{time},1,1,{slot + 1}\n" for slot, time in enumerate(times)]
    (path := tmp_path / "links.csv").write_text("time,tx,rx,gain\n" + "".join(lines))
    net, _ = read_network(path, noise=1, max_power=1)
    assert (net.alpha.ravel() == np.arange(1, len(times) + 1)).all()
