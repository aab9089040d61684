"""Rings in each published form give what the same birds give as histories."""

import numpy as np
import pandas as pd
import pytest

import offtake
from offtake import InputError
from offtake.common.notes import texts
from offtake.workflow.definition import define

from support import example

DEAD = {"110000": 20, "100100": 12, "100001": 7, "100000": 361, "001100": 25, "001001": 14}
DEAD |= {"001000": 411, "000011": 22, "000010": 398}
M_ARRAY = "year,ringed,2001,2002,2003\n2001,400,20,12,7\n2002,450,,25,14\n2003,420,,,22\n"
MARK = "recovery matrix group=1;\n20 12 7;\n25 14;\n22;\n400 450 420;\n"


def histories(counts, **settings):
    table = pd.DataFrame(counts.items(), columns=["ch", "freq"])
    return define({"model": "ring_recovery", "settings": settings}, {"histories": table})


@pytest.fixture
def read(tmp_path):
    def written(text, name="rings.csv", source=None, **settings):
        (tmp_path / name).write_text(text)
        data = {"histories": {"file": str(tmp_path / name)} | (source or {})}
        return define({"model": "ring_recovery", "data": data, "settings": settings})

    return written


def test_recoveries_as_a_matrix_or_as_totals(read):
    expected = histories(DEAD, first_year=2001).data
    assert read(M_ARRAY).data.equals(expected)
    assert read(MARK, "rings.inp", first_year=2001).data.equals(expected)
    ringed = pd.DataFrame({"year": [2001, 2002, 2003], "ringed": [400, 450, 420]})
    cells = {(1, 1): 20, (1, 2): 12, (1, 3): 7, (2, 2): 25, (2, 3): 14, (3, 3): 22}
    each = [(2000 + a, 2000 + b) for (a, b), birds in cells.items() for _ in range(birds)]
    listed = pd.DataFrame(each, columns=["ringing_year", "recovery_year"])
    found = define({"model": "ring_recovery"}, {"ringed": ringed, "recoveries": listed})
    assert found.data.equals(expected)
    with pytest.raises(InputError, match="each row would be taken for one animal"):
        define({"model": "ring_recovery"}, {"ringed": ringed, "recoveries": listed.assign(count=2)})
    both = pd.concat([ringed.assign(group=name) for name in "FM"])
    with pytest.raises(InputError, match="Filter both tables alike"):
        define({"model": "ring_recovery"}, {"ringed": both, "recoveries": listed.assign(group="F")})


def test_an_m_array_of_recaptures(read):
    birds = {"111": 5, "110": 6, "101": 3, "100": 30, "011": 8, "010": 20}
    text = "year,released,2002,2003\n2001,44,11,3\n2002,39,0,13\n"
    with pytest.raises(InputError, match='set format = "live"'):
        read(text)
    found, expected = read(text, format="live"), histories(birds, first_year=2001, format="live")
    # Birds released at the last occasion tell nothing, and an m-array has no row for them.
    np.testing.assert_array_equal(found.data["fates"], expected.data["fates"][:2])
    assert found.data["visited"].equals(expected.data["visited"])


@pytest.mark.parametrize(
    ("change", "mend"),
    [
        (("450,,", "450,3,"), "before they could be"),
        (("400,20", "30,20"), "more birds are met again"),
        ((",12,7", ",,7"), "Write 0 for none"),
    ],
)
def test_an_impossible_m_array_is_refused(read, change, mend):
    with pytest.raises(InputError, match=mend):
        read(M_ARRAY.replace(*change))


PROC = (
    "proc title Dippers;\nproc chmatrix occasions=3 groups=2 etype=Live icovar=1 hist=300;\n"
    "glabel(1)=Males;\nglabel(2)=Females;\ntime interval 1 1;\n110 4 2 55;\n101 1 3 61;\n"
    "proc estimate link=sin;\nmodel={Phi(.)};\n"
)


def test_marks_own_statements(read):
    defined = read(PROC, "a.inp")
    totals = defined.tables["histories"].groupby("group")["freq"].sum()
    assert totals.to_dict() == {"Females": 5, "Males": 5}
    assert defined.model.settings.format == "live"
    for change, name in {
        ("etype=Live", "etype=Robust"): "'robust' is not supported",
        ("interval 1 1", "interval 1 2"): "unequal time intervals",
        ("glabel(1)=Males", "known fate group=1"): "'known fate group=1' is not supported",
    }.items():
        with pytest.raises(InputError, match=name):
            read(PROC.replace(*change), "a.inp")


def test_whole_number_covariates_are_not_taken_for_groups(read):
    text = "110 1 12;\n101 1 0;\n111 1 30;\n"
    with pytest.raises(InputError, match="which of its 2 columns of numbers are groups"):
        read(text, "a.inp", format="live")
    named = read(text, "a.inp", {"groups": ["All"]}, format="live")
    assert named.tables["histories"]["freq"].sum() == 3


def two_kinds(column, names, given=None):
    table = pd.DataFrame([(*row, name) for name in names for row in DEAD.items()])
    table.columns = ["ch", "freq", column]
    return define({"model": "ring_recovery"} | (given or {}), {"histories": table})


def test_groups_and_ages_in_the_data_are_in_the_default_formulas():
    assert two_kinds("group", "FM").data["survival_informed"].dims == ("group", "year")
    by_age = two_kinds("age_at_ringing", ["juvenile", "adult"]).data
    assert by_age.sizes["survival_age"] == by_age.sizes["recovery_age"] == 2


def test_female_groups_need_a_survival_that_differs_by_group():
    projection = example("eider")["projection"] | {"female_groups": ["F"]}
    given = {"projection": projection, "settings": {"first_year": 1990, "survival": "1"}}
    with pytest.raises(InputError, match="Add group to survival"):
        two_kinds("group", "FM", given)


def test_keys_for_causes_are_named_when_there_are_none():
    notes = texts(histories(DEAD, hunting_recovery=0.38, hunting_share="time").notes)
    assert (
        "[settings] hunting_share, hunting_recovery: this has no effect, because no recovery has "
        "a cause." in notes
    )


@pytest.mark.validation
def test_the_mallards_m_array_is_their_histories(real_data):
    folder = real_data / "mallard_bands"
    table = pd.read_csv(folder / "histories.csv", dtype={"ch": str})
    expected = histories(dict(zip(table["ch"], table["freq"], strict=True)), first_year=1974)
    given = {"model": "ring_recovery", "data": {"histories": {"file": str(folder / "marray.csv")}}}
    assert define(given).data.equals(expected.data)
    assert offtake.fit(given).accepted
