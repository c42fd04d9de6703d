"""Gain matrices in delimited text give the clean file's numbers, or a message with the file and the cause."""

import codecs

import numpy as np
import pytest

from ee_gym import InputError
from ee_gym.files import load_network

pytestmark = pytest.mark.filterwarnings("error")

GAINS = [[1.5, 0.25, 3e-3], [0.125, 2.5, 0.5], [0.07, 0.08, 9.25]]
CLEAN = "1.5,0.25,3e-3\n0.125,2.5,0.5\n0.07,0.08,9.25\n"
LINES = CLEAN.splitlines()
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def labelled(header, labels):
    return "\n".join([header, *(f"{label},{line}" for label, line in zip(labels, LINES, strict=True))])


@pytest.fixture
def read(tmp_path):
    def gains_of(content, **options):
        path = tmp_path / "site.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        net = load_network(path, **{"noise": 1e-3, "max_power": 1.0} | options)
        return net.omega[..., 0] + np.diag(net.alpha[:, 0])

    return gains_of


SAME = {
    "clean": CLEAN,
    "no last line end": CLEAN.strip(),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": ("Dämpfung à l'été\n" + CLEAN).encode("cp1252"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "decimal commas and spaces": EUROPEAN.replace(";", " "),
    "quoted decimal commas": "\n".join('"' + line.replace(";", '","') + '"' for line in EUROPEAN.splitlines()),
    "declared delimiter": "sep=;\n" + EUROPEAN,
    "matlab ascii": "".join(f"   {line.replace(',', '   ')}\n" for line in LINES),
    "full-width": CLEAN.replace("2.5", "２．５").replace(",", "，"),
    "pasted from matlab": "G = [" + CLEAN.replace("\n", ";\n") + "];",
    "pasted from numpy": str(np.array(GAINS)),
    "numpy's repr": repr(np.array(GAINS)),
    "padded": CLEAN.replace(",", " ,\t"),
    "fortran exponent": CLEAN.replace("3e-3", "3.0D\u221203"),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "blank lines": "\n\n" + CLEAN.replace("\n", "\n,,\n \n"),
    "comments": "# 1,2,3\n% from MATLAB\n" + CLEAN,
    "header": "a,b,c\n" + CLEAN,
    "titles": "Site 4; 3.5 GHz,,\nUsers,3,\n\ntx 1,tx 2,tx 3\n" + CLEAN + "Exported by the ray tracer\n",
    "labels": labelled("rx\\tx,Tx1,Tx2,Tx3", ["Rx1", "Rx2", "Rx3"]),
    "labels with spaces and tabs": labelled(",UE 1,UE 2,UE 3", ["BS 1", "BS 2", "BS 3"]).replace(",", "\t"),
    "pandas": labelled(",0,1,2", "012"),
    "pandas without index": "0,1,2\n" + CLEAN,
    "numbered, with a gap": "0,1,2\n" + CLEAN.replace("0.07", "\n0.07"),
    "pandas without header": labelled("", "012"),
    "numbered from one": labelled("user,1,2,3", "123"),
    "numbered as floats": labelled("NaN,1.0,2.0,3.0", ["1.0", "2.0", "3.0"]),
    "named rows, numbered columns": labelled(",1,2,3", "abc"),
    "named columns, numbered rows": labelled("user,a,b,c", "123"),
    "totals": "\n".join([",a,b,c,Total", *(f"x,{line},7" for line in LINES), "Total,4,5,6,21"]),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_every_spelling_gives_the_same_matrix(read, content):
    assert read(content).tolist() == GAINS


REFUSED = [
    ("", "empty"),
    ("\ufeff \n", "empty"),
    ("a,b,c\n", "no numbers"),
    (CLEAN[:-10], "line 3 has nothing in column 3.*cut off"),
    ("\n".join(LINES[:2]), r"square.*2 × 3.*cut off"),
    ("1,2\n3,4\n5,6\n", r"square.*3 × 2"),
    ("1,5,6\n2,7,8\n", r"square.*2 × 3"),
    (CLEAN.encode("utf-16")[:-1], "cut off"),
    (CLEAN.replace("2.5", "NaN"), "line 2, column 2.*NaN"),
    ("NaN,2\n3,2500\n", "line 1, column 1.*NaN"),
    (",2\n3,2500\n", "user 0's is 0 or was not heard"),
    ("NaN,1,2\n3,4,5\n4,6,7\n", "line 1, column 1.*NaN"),
    ("about 9,2\n3,2500\n", "'about 9', which is not a number"),
    (CLEAN.replace("2.5", "2.5x"), "line 2, column 2.*'2.5x'"),
    (CLEAN.replace("2.5", "inf"), r"gains\[1, 1\] is infinite"),
    (CLEAN.replace("2.5", "0"), "user 1's is 0"),
    ("-80,-110\n-112,-85\n", r"negative.*db=True \(--db\)"),
    ("80 dB,11 dB\n11 dB,85 dB\n", "--db"),
    ("1,500;2\n3;2,500\n", "'1,500' on line 1 is ambiguous.*--decimal"),
    ("1.500;2\n3;2.500\n", "ambiguous"),
    ("1,5;0.2\n3;2\n", "different decimal marks"),
    ("i,j,gain\n1,1,4.5\n1,2,0.1\n2,1,0.2\n2,2,3.5\n", "square.*--columns"),
    ("7,1,1,4.5\n7,1,2,0.1\n7,2,1,0.2\n7,2,2,3.5\n", "a matrix or a list of links.*--columns.*--axes KK"),
    (CLEAN.replace("0.25", "NaN"), "line 1, column 2.*--nan-unheard"),
    (CLEAN.replace("0.25", "#DIV/0!"), "line 1, column 2.*missing value"),
    ("10²,2\n3,4\n", "not a number"),
    ("0,1,2\n1,5,0.1\n2,0.2,6\n", "user numbers or gains"),
    (labelled(",BS2,BS1,BS3", ["UE1", "UE2", "UE3"]), "different orders"),
    (b"\x01\x00\x00\x07\xff\x02\x03\x04", "not text"),
]


@pytest.mark.parametrize(("content", "cause"), REFUSED)
def test_a_bad_or_ambiguous_table_names_the_file_and_the_cause(read, content, cause):
    with pytest.raises(InputError, match=rf"site\.csv: .*({cause})"):
        read(content)


@pytest.mark.parametrize(
    ("content", "options", "gains"),
    [
        ("1,2\n3,4\n", {}, [[1, 2], [3, 4]]),
        ("1,2\n3,4\n", {"transpose": True}, [[1, 3], [2, 4]]),
        ("2.5\n", {}, [[2.5]]),
        (",0\n0,2.5\n", {}, [[2.5]]),
        ("gain;tx\nrx;2,5\n", {}, [[2.5]]),
        ("-10,-Inf\n-30 dB,-20\n", {"db": True}, [[0.1, 0], [1e-3, 0.01]]),
        ("-10,000;-30,000\n-30,000;-20,000\n", {"db": True}, [[0.1, 1e-3], [1e-3, 0.01]]),
        ("10,Inf\n30,20\n", {"path_loss": True}, [[0.1, 0], [1e-3, 0.01]]),
        ("-2,1\n0.5,3\n", {"amplitude": True}, [[4, 1], [0.25, 9]]),
        ("3+4i,0-1i\n1,2 - 2i\n", {}, [[25, 1], [1, 8]]),
        (" (3e0+4e0j)  (0e0-1e0j)\n (1e0+0e0j)  (2e0+-2e0j)\n", {}, [[25, 1], [1, 8]]),
        ("1,500;2\n3;2,500\n", {"decimal": ","}, [[1.5, 2], [3, 2.5]]),
        ("1,500;2\n3;2,500\n", {"decimal": "."}, [[1500, 2], [3, 2500]]),
        ("1.234,5;2\n3;2.500\n", {}, [[1234.5, 2], [3, 2500]]),
        ("1\u202f234,5;2\n3;2 500\n", {}, [[1234.5, 2], [3, 2500]]),
        ("100 200\n300 400\n", {}, [[100, 200], [300, 400]]),
        ("1.5,0.1\n0.2,2", {}, [[1.5, 0.1], [0.2, 2]]),
        (",tx2,tx1\nrx1,1,5\nrx2,6,2\n", {}, [[5, 1], [2, 6]]),
        ("b,a,user\n0.1,5,a\n6,0.2,b\n", {}, [[5, 0.1], [0.2, 6]]),
        ("1,1,0,0\n0,1,1,0\n0,0,1,1\n1,0,0,1\n", {}, [[1, 1, 0, 0], [0, 1, 1, 0], [0, 0, 1, 1], [1, 0, 0, 1]]),
        ("5,NaN\n2,6\n", {"nan_unheard": True}, [[5, 0], [2, 6]]),
        (
            "1,1,1,4\n1,2,1,3\n2,1,5,2\n2,2,1,6\n",
            {"axes": "KK"},
            [[1, 1, 1, 4], [1, 2, 1, 3], [2, 1, 5, 2], [2, 2, 1, 6]],
        ),
        (",rx1,rx2\ntx1,5,1\ntx2,2,6\n", {"transpose": True}, [[5, 2], [1, 6]]),
    ],
)
def test_units_orientation_and_small_tables(read, content, options, gains):
    np.testing.assert_allclose(read(content, **options), gains, rtol=1e-14)


@pytest.mark.parametrize(
    ("content", "options", "note"),
    [
        ("1,2,3\n" + CLEAN, {}, "line 1 is taken for user numbers"),
        ("80,81\n82,85\n", {"db": True}, "--path-loss"),
        ("-80,0\n-112,-85\n", {"db": True}, "a gain of 1"),
        ("Gain (dB)\n4e-10,3e-12\n8e-12,9e-11\n", {}, "mentions dB"),
        ("1.25e-09,3e-12\n4e-12,9.5e-1", {}, "may be cut off"),
        ("94,115\n111,100\n", {"noise": 1e-13}, "look like losses in dB.*--path-loss"),
        ("4e-10,3e-12\n8e-12,9e-11\n", {"db": True}, "may be linear"),
        ("0.01,5\n6,0.02\n", {}, "same order"),
    ],
)
def test_a_doubtful_reading_is_reported(read, content, options, note):
    with pytest.warns(UserWarning, match=rf"site\.csv: .*{note}"):
        read(content, **options)


def test_missing_powers_are_named_together_but_after_the_db_hint(read):
    with pytest.raises(InputError, match=r"noise and max_power are missing.*--noise-dbm and --max-power-dbm"):
        read(CLEAN, noise=None, max_power=None)
    with pytest.raises(InputError, match="--db"):
        read("-80,-110\n-112,-85\n", noise=None, max_power=None)


@pytest.mark.parametrize("delimiter", [",", ";", "\t", " "])
def test_random_matrices_survive_savetxt(read, tmp_path, delimiter):
    rng = np.random.default_rng(0)
    for n_users in (1, 2, 3, 7, 50):
        gains = 10 ** rng.uniform(-26, -20, (n_users, n_users)) + np.eye(n_users) * 1e-20
        np.savetxt(tmp_path / "saved.txt", gains, delimiter=delimiter, header="gains")
        assert (read((tmp_path / "saved.txt").read_text()) == gains).all()


def test_a_cut_inside_the_last_number_is_noticed(read, tmp_path):
    np.savetxt(tmp_path / "saved.txt", np.array(GAINS) * 1e-10, delimiter=",")
    text = (tmp_path / "saved.txt").read_text()
    assert read(text[:-1]).tolist() == read(text).tolist()
    for length in range(text.rindex(",") + 1, len(text) - 1):
        with pytest.raises(InputError, match="cut off"):
            read(text[:length])
