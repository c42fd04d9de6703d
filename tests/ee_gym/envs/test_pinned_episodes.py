"""The released tasks show what they showed, in every form and to the end of an episode."""

import json
from pathlib import Path

import pytest
from pinned_episodes import fingerprints

PINNED = json.loads(Path(__file__).with_name("pinned_episodes.json").read_text())


@pytest.mark.parametrize("name", PINNED)
def test_whole_episodes_are_unchanged(name):
    found = fingerprints(name)
    assert {key for key in found if not key.endswith("info neighbours")} == PINNED[name].keys()  # it is a later one
    for key, (count, size, weighted) in PINNED[name].items():
        # Another CPU may round a float32 the other way. Scaled by the count, that is far below one wrong entry.
        assert found[key] == pytest.approx([count, size, weighted], rel=0, abs=1e-6 * size / count**0.5), key
