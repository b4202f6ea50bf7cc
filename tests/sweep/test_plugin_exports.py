"""No export leaves out a plug-in's part in silence."""

import re
from pathlib import Path

import pytest

from transceiver import train
from transceiver.parts.source import Source

ROOT = Path(__file__).parents[2]
PLAIN = {"demapper": "aod", "papr_limit_db": None, "aclr_limit_db": None, "training.steps": 2}


@pytest.fixture
def saved(tiny, tmp_path, forget_plugins):
    for path in ("tests/data/more_parts.py", "examples/own_parts/max_log.py"):
        Source.read(ROOT / path).load()

    def save(settings):
        (tmp_path / "w.json").write_text(train(tiny | PLAIN | settings).to_json())
        return "w.json"

    return save


@pytest.mark.parametrize(
    ("name", "settings"), [("soft-clip", {"soft_clip.level_db": 2}), ("max-log", {"demapper": "max-log"})]
)
def test_the_reference_modem_is_refused_for_a_part_whose_name_has_a_hyphen(name, settings, saved, sweep):
    result = sweep("export", saved(settings), "--out", "o", "--format", "reference")
    assert result.returncode == 2
    assert f"it cannot hold {name}, whose code is in a plug-in" in " ".join(result.stderr.split())
    assert not Path("o").exists()


def test_the_gain_that_follows_a_plug_in_s_stage_is_specified(saved, sweep):
    result = sweep("export", saved({"soft_clip.level_db": 2}), "--out", "o")
    assert "cannot hold soft-clip" in " ".join(result.stderr.split())
    gain = re.search(r"Then +soft-clip, from a plug-in. After that, a gain of (\S+)", Path("o/README.txt").read_text())
    assert 1.02 < float(gain[1]) < 1.3
