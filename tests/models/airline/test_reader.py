import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from models.airline import Airline
from relaxations import InputError, PdmctsError, TooLargeError

TEXT = """\
# périodes
2

# flights
2
1 0 3
0 2 4
3
1 0 0 20.0
0 2 0 30.5
1 2 1 45
0\t[ 1 0 0 ]\t0.5\t[ 0 2 0 ]\t0.25\t[ 1 2 1 ]\t0.0\t
1\t[ 1 2 1 ]\t0.5\t[ 1 0 0 ]\t1.25E-1\t[ 0 2 0 ]\t0.375\t
"""


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("airline") / "instance.txt"

    def load(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return Airline.load(path)

    return load


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        *(TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("\n", "  # note\n\n  "),
        TEXT.replace(" ", "\u00a0"),
        TEXT.replace("[ ", "[").replace(" ]\t", "]"),
        TEXT.replace("1 0 3", "01 0 3.0").replace("[ 1 2 1 ]", "[ 01 2 1 ]"),
        TEXT.rstrip(),
        TEXT + "\x1a",
    ],
    ids=lambda content: "",
)
def test_a_file_reads_the_same_however_it_was_saved(load, content):
    market = load(content).market
    assert market.seats == {(1, 0): 3, (0, 2): 4}
    assert market.fares == {(1, 0, 0): 20, (0, 2, 0): 30.5, (1, 2, 1): 45}
    assert market.chances.tolist() == [[0.5, 0.25, 0], [0.125, 0.375, 0.5]]


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("s\n2\n\n", "s\ntwo\n\n", 2, "whole number"),
        ("s\n2\n\n", "s\n0\n\n", 2, "number of periods"),
        ("s\n2\n\n", "s\n3\n\n", 13, "ends here, before the probabilities of period 2"),
        ("s\n2\n\n", "s\n1\n\n", 13, "goes on after its 1 periods"),
        ("flights\n2", "flights\n3", 8, "leg 3 of 3"),
        ("flights\n2", "flights\n1", 7, "number of itineraries"),
        ("1 0 3", "1 0 -3", 6, "whole number"),
        ("1 0 3", "1 0 3.000", 6, "whole number"),
        ("1 0 3", "1 2 3", 6, "must join the hub"),
        ("0 2 4", "1 0 4", 7, "listed twice"),
        ("0 2 0 30.5", "0 3 0 30.5", 10, "needs the leg 0-3"),
        ("0 2 0 30.5", "1 0 0 30.5", 10, "listed twice"),
        ("0 2 0 30.5", "2 2 0 30.5", 10, "where it does not start"),
        ("30.5", "30,5", 10, "decimal point"),
        ("30.5", "nan", 10, "decimal point"),
        ("30.5", "1e999", 10, "finite"),
        ("30.5", "-30.5", 10, "from 0 to"),
        ("0.25", "0.75", 12, "add up to 1.25"),
        ("0.25", "-0.25", 12, "from 0 to 1"),
        ("\t[ 1 2 1 ]\t0.0", "", 12, r"\[ 1 2 1 \]' has no probability"),
        ("[ 1 2 1 ]\t0.0", "[ 1 0 0 ]\t0.0", 12, "two probabilities"),
        ("[ 1 2 1 ]\t0.0", "[ 1 2 0 ]\t0.0", 12, "not among the itineraries"),
        ("\t0.375", "", 13, "from to class"),
        ("\n1\t[", "\n2\t[", 13, "line of period 1"),
        (TEXT, "", 1, "ends here"),
    ],
    ids=lambda part: "",
)
def test_a_broken_file_names_the_line(load, old, new, line, message):
    with pytest.raises(InputError, match=rf"instance\.txt, line {line}: .*{message}"):
        load(TEXT.replace(old, new))


def test_a_huge_declared_size_is_refused_before_anything_is_stored(load):
    with pytest.raises(TooLargeError, match=r"line 8: .*limit"):
        load(TEXT.replace("4\n3\n", "4\n99999999999\n"))


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    for path in (tmp_path / "absent.txt", tmp_path):
        with pytest.raises(InputError, match="Cannot read the airline file"):
            Airline.load(path)


@st.composite
def damaged(draw):
    content = bytearray(TEXT.encode())
    words = st.sampled_from([b"0", b"9" * 5000, b"e", b"-", b".", b"\n", b"[", b"#", b" ", b""])
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(content)))
        content[at : at + draw(st.integers(0, 3))] = draw(words | st.binary(max_size=3))
    return bytes(content)


@settings(max_examples=200)
@given(content=st.binary() | damaged())
def test_any_bytes_give_a_valid_airline_or_an_error_with_a_line(load, content):
    try:
        problem, message = load(content), ""
    except PdmctsError as error:
        problem, message = None, str(error)
    if problem is None:
        assert re.search(r", line \d+: ", message)
    else:
        for t in range(problem.horizon):
            assert sum(chance for _, chance in problem.outcomes(t)) == pytest.approx(1)
