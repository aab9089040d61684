"""What a column, a name or a workbook's cell means is never guessed in silence."""

import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from scipy import stats

import offtake
from offtake import InputError
from offtake.common.notes import texts
from offtake.draws.fit import tables_of
from offtake.models.colony_network.prey import prey_record
from offtake.workflow.definition import define

from support import example, log_densities

SURPLUS = {"model": "surplus_production"}
INDEX = np.array([50.0, 48, 45, 47, 41, 40])
SERIES = pd.DataFrame({"year": range(2000, 2006), "harvest": 900, "Track count": INDEX})


def series(given=SURPLUS, **columns):
    return define(given, {"series": SERIES.assign(**columns)})


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("track_count_se", 0.2 * INDEX),
        ("Track count S.E.", 0.2 * INDEX),
        ("SD of track count", 0.2 * INDEX),
        ("TrackCountStdErr", 0.2 * INDEX),
        ("se", 0.2 * INDEX),
        ("cv.track.count", 0.2),
        ("Track count CV", "20%"),
        ("track_count_log_sd", np.sqrt(np.log(1.04))),
    ],
)
def test_errors_in_any_spelling_are_errors(header, values):
    data = series(**{header: values}).data
    assert list(data["series"].values) == ["Track count"]
    np.testing.assert_allclose(data["index_cv"][0, :-1], 0.2)


def test_the_likelihood_adds_a_given_error_to_its_own():
    cv = np.linspace(0.1, 0.6, 6)
    given = SURPLUS | {"priors": {"observation_variance": 0.01, "catchability": 0.002}}
    defined = series(given, track_count_cv=cv)
    draw, densities = log_densities(defined)
    median = 0.002 * draw["abundance"].values[:-1]
    expected = stats.lognorm(np.sqrt(0.01 + np.log1p(cv**2)), scale=median).logpdf(INDEX)
    np.testing.assert_allclose(densities["index"][0, :-1], expected)


@pytest.mark.parametrize(
    ("name", "table", "column", "stream"),
    [
        pytest.param("penguin", "counts", "breeding_pairs", "pairs_count", marks=pytest.mark.slow),
        pytest.param(
            "penguin", "counts", "fledging_success", "fledging_estimate", marks=pytest.mark.slow
        ),
        pytest.param("puffin", "abundance", "breeders", "breeder_estimate", marks=pytest.mark.slow),
        ("ptarmigan", "monitoring", "spring_abundance", "spring_estimate"),
    ],
)
def test_other_models_take_an_sd_or_a_cv_alike(name, table, column, stream):
    frame = offtake.check(name).tables[table].dropna(axis=1, how="all")
    frame = frame.drop(columns=["cv", "spring_se"], errors="ignore")
    frame = frame[frame[column].fillna(1) > 0]

    def with_errors(**errors):
        return define(example(name), {table: frame.assign(**errors)})

    by_sd = with_errors(**{f"{column}_sd": 0.3 * frame[column]})
    by_cv, wider = (with_errors(**{f"{column} CV": cv}) for cv in (0.3, 0.6))
    narrow, same, wide = (log_densities(each)[1][stream] for each in (by_sd, by_cv, wider))
    np.testing.assert_allclose(narrow, same)
    assert not np.allclose(narrow, wide, equal_nan=True)


def test_a_cv_that_is_named_an_se_is_refused():
    with pytest.raises(InputError, match="name it Track count_cv"):
        series(track_count_se=0.05)


@pytest.mark.parametrize(
    "header", ["effort", "hunterDays", "harvest_sweden", "winter temp", "upper_ci"]
)
def test_what_is_no_index_is_named_and_left_out_unless_asked_for(header):
    defined = series(**{header: 7.5})
    assert list(defined.data["series"].values) == ["Track count"]
    assert any(f"not used: '{header}'" in note for note in texts(defined.notes))
    asked = SURPLUS | {"data": {"series": {"columns": {"mine": header}}}}
    assert list(series(asked, **{header: 7.5}).data["series"].values) == ["mine"]


def test_a_harvests_error_is_used_and_is_no_index_unless_asked_for():
    data = series(harvest_se=0.0).data, series(harvest_cv=0.2).data
    assert [list(each["series"].values) for each in data] == [["Track count"]] * 2
    assert "harvest_log_sd" not in data[0]
    assert float(data[1]["harvest_log_sd"][0]) == pytest.approx(np.sqrt(np.log(1.04)))
    asked = SURPLUS | {"data": {"series": {"columns": {"mine": "harvest_se"}}}}
    assert list(series(asked, harvest_se=7.5).data["series"].values) == ["mine"]


@pytest.mark.parametrize("header", ["catch per day", "bag/hunter", "snow_goose_count", "JR2"])
def test_a_catch_rate_or_a_count_is_an_index(header):
    assert header in series(**{header: INDEX}).data["series"]


def test_a_harvest_in_other_units_is_warned_of():
    counted = SURPLUS | {"settings": {"absolute": ["Track count"]}}
    for harvest, warned in ((0.005, True), (5, False), (5000, True)):
        assert (
            any("same unit" in n for n in texts(series(counted, harvest=harvest).notes)) == warned
        )


def test_spellings_of_a_region_are_one_region():
    table = offtake.check("ptarmigan").tables["monitoring"].dropna(axis=1, how="all")
    usual = define(example("ptarmigan"), {"monitoring": table})
    for row, name in zip(
        table.index[table["region"] == "Northeast"], ["NORTHEAST", "Nórth east"], strict=False
    ):
        table.loc[row, "region"] = name
    mixed = define(example("ptarmigan"), {"monitoring": table})
    assert mixed.data.equals(usual.data)
    assert any("are read as one name, 'Northeast'" in note for note in texts(mixed.notes))


def test_any_text_may_name_a_column(tmp_path):
    names = ["birds/km", "row", "./x", "a" * 300]
    data = {"series": SERIES.assign(**dict.fromkeys(names, INDEX))}
    given = SURPLUS | {"sampler": {"chains": 2, "draws": 20, "tune": 20}}
    given["data"] = {"series": {"columns": {name: name for name in names}}}
    offtake.fit(given, tmp_path, data=data, quick=True)
    assert list(tables_of(offtake.load(tmp_path))["series"])[2:] == names


def test_drivers_past_the_record_are_used_and_those_before_it_are_named():
    prey = offtake.check("penguin").tables["prey"]
    more = pd.DataFrame({"year": [1950, 2009, 2010], "biomass": 111.0, "recruits": 22.0})
    defined = define(example("penguin"), {"prey": pd.concat([prey[prey["year"] < 2009], more])})
    assert any(note.endswith("do not reach them: 1950.") for note in texts(defined.notes))
    past = prey_record(defined.data, "biomass")
    future = defined.projection.prey.future(past, range(2009, 2012), 50, np.random.default_rng(0))
    assert (future[:2] == 111).all()
    assert np.ptp(future[2]) > 0


def workbook(path, cell, column="C"):
    book = openpyxl.Workbook()
    for row in [[*SERIES, "remark"], *SERIES.to_numpy().tolist()]:
        book.active.append(row)
    book.active[f"{column}7"] = cell
    book.save(path)
    return SURPLUS | {"data": {"series": {"file": str(path), "columns": {"i": "Track count"}}}}


@pytest.mark.parametrize("column", "ABC")
@pytest.mark.parametrize("cell", ["#REF!", "#N/A", "=2*20"])
def test_a_failed_cell_is_refused_by_address_where_it_is_used(tmp_path, cell, column):
    with pytest.raises(InputError, match=f"cell {column}7 (holds the error|is a formula)"):
        offtake.check(workbook(tmp_path / "a.xlsx", cell, column))
    assert len(offtake.check(workbook(tmp_path / "b.xlsx", cell, "D")).tables["series"]) == 6


def test_failed_cells_in_xls_ods_and_csv(tmp_path):
    rows = [[*SERIES], *SERIES.to_numpy().tolist()]
    book = xlwt.Workbook()
    sheet = book.add_sheet("s")
    for at, row in enumerate(rows):
        for column, cell in enumerate(row[: 2 if at == 6 else 3]):
            sheet.write(at, column, cell)
    sheet.row(6).set_cell_error(2, "#DIV/0!")
    book.save(tmp_path / "a.xls")

    def cell(value):
        if value == 40:
            return (
                '<table:table-cell table:formula="of:=1/0" office:value-type="string" '
                'office:string-value=""><text:p>#DIV/0!</text:p></table:table-cell>'
            )
        return f'<table:table-cell office:value-type="string" office:string-value="{value}"/>'

    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    spaces = " ".join(f'xmlns:{name}="urn:{name}"' for name in ("office", "table", "text"))
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content {spaces}><table:table table:name="s">{body}</table:table>'
            "</office:document-content>",
        )
    (tmp_path / "a.csv").write_text(SERIES.to_csv(index=False).replace("2005", "#DIV/0!"))
    for name, place in {"a.xls": "cell C7", "a.ods": "cell C7", "a.csv": "'year': it"}.items():
        with pytest.raises(InputError, match=f"{place} holds the error #DIV/0!"):
            offtake.check(SURPLUS | {"data": {"series": {"file": str(tmp_path / name)}}})


def test_a_bare_error_belongs_to_the_column_before_it_and_a_header_may_say_percent():
    frame = SERIES.assign(SE=30.0)[["year", "harvest", "SE", "Track count"]]
    assert "index_cv" not in define(SURPLUS, {"series": frame}).data
    np.testing.assert_allclose(series(**{"CV (%)": 0.9}).data["index_cv"][0, :-1], 0.009)


def test_columns_that_add_up_to_the_harvest_are_no_indices():
    found = series(Bucks=500 + INDEX, Does=400 - INDEX).data["series"]
    assert list(found.values) == ["Track count"]
