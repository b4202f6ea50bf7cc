import pytest

from sweep.config.experiments import load_experiments
from transceiver import InputError
from transceiver.core.text import read_text
from transceiver.settings.file_values import brief

ENCODINGS = ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be"]
SIGNS = ["", "é", "µ", "°", "²", "\N{MINUS SIGN}", "\N{EN DASH}", "\xa0", "€", "Фаза"]
FORMS = ["# {}\n1\n", "1\n2{}\n", "Hz,rad{}/Hz\n1e3,2e-8\n", "1000,{0}80\n10000,{0}90\n"]


def savable(signs, encoding):
    return [sign for sign in signs if sign.encode(encoding, "ignore").decode(encoding) == sign]


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_short_text_comes_back_as_it_was_saved(encoding, tmp_path):
    for text in (form.format(sign) for form in FORMS for sign in savable(SIGNS, encoding)):
        (tmp_path / "t").write_bytes(text.encode(encoding))
        assert read_text(tmp_path / "t", 10**5) == text


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_so_does_a_long_one_that_declares_another_encoding(encoding, tmp_path):
    text = "# coding: cp1252\n" + "1\t\N{EN DASH}20.5\n" * 900 + "25 °C\n"
    (tmp_path / "t").write_bytes(text.encode(encoding))
    assert read_text(tmp_path / "t", 10**5) == text


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_experiments_find_a_file_with_such_a_name(encoding, tmp_path):
    for name in (f"r{sign}s.csv" for sign in savable(["é", "µ", "°", "²", "\N{MINUS SIGN}"], encoding)):
        (tmp_path / name).write_text("1,0\n-1,0\n")
        (tmp_path / "e.yaml").write_bytes(f"experiments:\n a:\n  fixed: {{constellation: {name}}}\n".encode(encoding))
        assert brief(load_experiments(tmp_path / "e.yaml")[0].points[-1].settings["constellation"]).startswith(name)


@pytest.mark.parametrize(
    "content",
    [b"PK\3\4\x14\0\0\0\x08\0" + bytes(range(256)), "# 位相雑音、測定\n1000,-80\n10000,-90\n".encode("shift_jis")],
    ids=["spreadsheet", "shift-jis"],
)
def test_other_bytes_are_refused(content, tmp_path):
    (tmp_path / "t").write_bytes(content)
    with pytest.raises(InputError, match=r"not a text file.*Save it as text in UTF-8"):
        read_text(tmp_path / "t", 1000)
