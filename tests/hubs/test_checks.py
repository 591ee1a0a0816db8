"""`hub check`: a valid file passes, and each rule is broken in turn."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from mock_hubs import METADATA, mock_clone, place_draws, saturdays, submitted
from pyarrow import parquet

import epivane
from epivane.hubs.submission_files import write_submission

NAME = "2024-12-14-team-model.csv"
SAMPLE, QUANTILE, PMF = (f"output_type == '{kind}'" for kind in ("sample", "quantile", "pmf"))


@pytest.fixture
def mock(rules, folder):
    mock_clone(folder / "mock", rules, populations={"North": 300_000, "South": 120_000})
    (folder / "mock/model-output/team-model").mkdir()
    return folder / "mock"


@pytest.fixture
def submission(whole):
    season, draws = saturdays("2024-11-02", 14), np.arange(100.0)
    places = [
        place_draws(x, dict.fromkeys(season[6:], draws), dict.fromkeys(season[:6], 40)) for x in ("North", "South")
    ]
    return submitted(places, **whole)[0]


@pytest.fixture
def valid(submission, mock):
    (path,) = write_submission(submission, mock / "model-output/team-model" / NAME)
    return path


def failed(path, **keywords):
    answer = epivane.hub.check(path, **{"hub_settings": "weekly-hub.toml"} | keywords)
    assert answer["valid"] == (not answer["faults"])
    return sorted({fault["check"] for fault in answer["faults"]})


def edit(path, change):
    change(pd.read_csv(path, dtype=str, keep_default_na=False)).to_csv(path, index=False)


def cell(query, rows=1, **values):
    """Sets cells in the first rows that match, or in all."""

    def change(table):
        table.loc[table.query(query).index[:rows], list(values)] = list(values.values())
        return table

    return change


def without(query):
    return lambda table: table.drop(table.query(query).index)


def renamed_samples(name):
    return lambda t: t.assign(output_type_id=t["output_type_id"].mask(t["output_type"] == "sample", name(t)))


def tasks_with(mock, rules, change):
    change(rules["rounds"][0]["model_tasks"])
    (mock / "hub-config/tasks.json").write_text(json.dumps(rules))


def test_the_accepted_submission_passes_until_whole_numbers_are_asked_for(shared):
    data = shared / "data/flusight"
    file, tasks = data / "2024-01-06-UMass-flusion.csv", data / "tasks.json"
    assert failed(file, tasks=tasks, hub_settings=None) == []
    assert failed(file, tasks=tasks, hub_settings="flusight") == ["whole_numbers"]


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table,
        lambda table: table.sample(frac=1, random_state=0).iloc[:, ::-1],
        lambda table: table.replace({"NA": "", "0.5": "0.50"}),
        without("target != 'peak inc hosp' or location == 'South'"),
        without(f"{SAMPLE} or horizon == '2'"),
        renamed_samples(lambda t: "j" + (t["output_type_id"].str.extract(r"(\d+)$")[0].astype(float) % 20).astype(str)),
    ],
    ids=["as written", "reordered", "other spellings", "one target", "fewer outputs", "joint samples"],
)
def test_valid_files_pass(valid, change):
    edit(valid, change)
    assert failed(valid) == []


BROKEN = [
    ("file_read", lambda table: table[:0]),
    ("file_read", cell(QUANTILE, value="many")),
    ("valid_round_id_col", lambda table: table.drop(columns="reference_date")),
    ("unique_round_id", cell(QUANTILE, reference_date="2024-12-21")),
    ("round_id_valid", lambda table: table.assign(reference_date="2024-12-15")),
    ("match_round_id", lambda table: table.assign(reference_date="2024-12-21")),
    ("colnames", lambda table: table.assign(model="mine")),
    ("colnames", lambda table: table.drop(columns="value")),
    ("colnames", lambda table: table.drop(columns="output_type_id")),
    ("valid_vals", cell(QUANTILE, location="north")),
    ("valid_vals", cell(QUANTILE, horizon="0.0")),
    ("valid_vals", cell(QUANTILE, output_type="mean")),
    ("valid_vals", cell(QUANTILE, output_type_id="0.03")),
    ("valid_vals", cell(QUANTILE, target_end_date="14/12/2024")),
    ("valid_vals", cell("target == 'peak inc hosp'", horizon="0")),
    ("valid_vals", cell("output_type == 'median'", output_type_id="0.5")),
    ("valid_vals", renamed_samples(lambda table: table["output_type_id"] + 15 * "x")),
    ("rows_unique", lambda table: pd.concat([table, table[:1]])),
    ("req_vals", lambda table: table[1:]),
    ("req_vals", without(f"{QUANTILE} and horizon == '1' and location == 'South'")),
    ("req_vals", without("output_type_id == '2024-11-02' and location == 'South'")),
    ("value_col_valid", cell(QUANTILE, value="-1")),
    ("value_col_valid", cell(QUANTILE, value="NA")),
    ("value_col_non_desc", cell(QUANTILE, value="90")),
    ("value_col_sum1", cell(f"{PMF} and value == '0'", value="0.0000001")),
    ("horizon_timediff", cell("output_type == 'median'", target_end_date="2024-12-21")),
    ("spl_compound_taskid_set", renamed_samples(lambda table: table["output_type_id"] + "h" + table["horizon"])),
    ("spl_compound_taskid_set", cell(SAMPLE, output_type_id="alone")),
    ("spl_non_compound_tid", without("output_type_id == 's1' and horizon == '3'")),
    ("spl_n", without("output_type_id == 's1'")),
    ("whole_numbers", cell(QUANTILE, value="0.5")),
    ("counts_lt_popn", cell(f"{SAMPLE} and location == 'South'", value="120000")),
]


@pytest.mark.parametrize(("check", "change"), BROKEN, ids=[check for check, _ in BROKEN])
def test_each_rule_of_content_can_be_broken(valid, check, change):
    edit(valid, change)
    assert [name for name in failed(valid) if (check, name) != ("req_vals", "value_col_sum1")] == [check]


def test_a_change_has_no_categories_before_horizon_0(valid):
    edit(valid, cell(f"{PMF} and horizon == '0'", None, horizon="-1", target_end_date="2024-12-07"))
    assert failed(valid) == ["change_horizons"]


@pytest.mark.parametrize(
    ("check", "setting", "change"),
    [
        ("maximum", "maximum = 50", lambda table: table),
        ("samples", "samples = false", lambda table: table),
        ("required_target", "required = true", without("target == 'wk inc hosp' and location == 'South'")),
    ],
)
def test_each_other_setting_can_be_broken(valid, folder, check, setting, change):
    (folder / "own.toml").write_text(f"[targets.'wk inc hosp']\n{setting}")
    edit(valid, change)
    assert failed(valid, hub_settings="own.toml") == [check]


@pytest.mark.parametrize(
    ("check", "change"),
    [
        ("value_col_valid", lambda tasks: tasks[0]["output_type"]["quantile"]["value"].update(maximum=50)),
        ("value_col_valid", lambda tasks: tasks[1]["output_type"]["pmf"]["value"].update(type="integer")),
        ("req_vals", lambda tasks: tasks[0]["task_ids"]["horizon"].update(required=[-1])),
        ("req_vals", lambda tasks: tasks[2]["task_ids"]["location"].update(required=["All"])),
        ("valid_vals", lambda tasks: tasks[0]["output_type"]["sample"]["output_type_id_params"].update(type="integer")),
        (
            "spl_compound_taskid_set",
            lambda tasks: tasks[0]["output_type"]["sample"]["output_type_id_params"].update(compound_taskid_set=[]),
        ),
    ],
)
def test_stricter_rules_refuse_the_same_file(valid, mock, rules, check, change):
    tasks_with(mock, rules, change)
    assert failed(valid) == [check]


def test_a_group_may_be_left_out_unless_all_its_task_ids_are_required(valid, mock, rules):
    edit(valid, without("target == 'peak inc hosp'"))
    required = {"target": ["peak inc hosp"], "location": ["North"], "reference_date": ["2024-12-14"]}
    for column, values in required.items():
        assert failed(valid) == []
        tasks_with(mock, rules, lambda tasks, c=column, v=values: tasks[2]["task_ids"][c].update(required=v))
    assert failed(valid) == ["req_vals"]


def test_samples_of_two_groups_need_their_own_ids_and_the_same_number(valid, mock, rules):
    sample = {"output_type_id_params": {"type": "character", "min_samples_per_task": 1, "max_samples_per_task": 20}}
    tasks_with(mock, rules, lambda tasks: tasks[2]["output_type"].update(sample=sample))
    peak = pd.read_csv(valid, dtype=str, keep_default_na=False).query("target == 'peak inc hosp'")[:1]
    edit(valid, lambda table: pd.concat([table, peak.assign(output_type="sample", output_type_id="s1")]))
    assert failed(valid) == ["spl_mt_unique"]
    edit(valid, cell(f"{SAMPLE} and target == 'peak inc hosp'", output_type_id="p1"))
    assert failed(valid) == ["spl_n"]


def test_parquet_has_the_hubs_types_and_must_keep_them(submission, mock):
    (path,) = write_submission(submission, (mock / "model-output/team-model" / NAME).with_suffix(".parquet"))
    table = parquet.read_table(path)
    text, date = pa.string(), pa.date32()
    assert table.schema.types == [date, text, pa.int32(), text, date, text, text, pa.float64()]
    assert table["horizon"].null_count == 2 * (5 + 14) and failed(path) == []
    for position, kind in [(0, text), (0, pa.timestamp("ms")), (2, pa.float64())]:
        parquet.write_table(table.set_column(position, table.column_names[position], table[position].cast(kind)), path)
        assert failed(path) == ["col_types"]
    path.write_text("reference_date,value\n")
    assert failed(path) == ["file_read"]


@pytest.mark.parametrize(
    ("checks", "moved"),
    [
        (["file_name"], "team-model/2024-12-14-team-my-model.csv"),
        (["file_location"], NAME),
        (["file_format"], "team-model/2024-12-14-team-model.txt"),
        (["file_location", "metadata_exists"], "team-model/2024-12-14-team-other.csv"),
    ],
)
def test_a_file_must_have_its_name_place_and_format(valid, mock, submission, checks, moved):
    assert failed(path := valid.rename(mock / "model-output" / moved)) == checks
    path.unlink()
    with pytest.raises(epivane.EpivaneError, match="The hub would refuse"):
        write_submission(submission, path)
    assert not path.exists()


def test_a_round_takes_one_file(valid):
    valid.with_suffix(".parquet").touch()
    assert failed(valid) == ["file_n"]


@pytest.mark.parametrize(
    ("check", "text"),
    [
        ("metadata_matches_schema", json.dumps(METADATA | {"extra": 1})),
        ("metadata_matches_schema", json.dumps(METADATA | {"methods": None})),
        ("metadata_matches_schema", json.dumps(METADATA | {"model_contributors": [{"name": "A"}]})),
        ("metadata_matches_schema", "methods: [unclosed"),
        ("metadata_matches_schema", ""),
        ("metadata_file_name", json.dumps(METADATA | {"model_abbr": "other"})),
    ],
)
def test_the_metadata_must_match_the_schema_and_its_name(valid, mock, check, text):
    (mock / "model-metadata/team-model.yml").write_text(text)
    assert failed(valid) == [check]


def test_the_command_names_the_row_and_exits_with_2(valid, cli):
    assert cli("hub check", valid)[0] == 0
    edit(valid, cell("horizon == '1'", location="West"))
    status, out, _ = cli("hub check", valid)
    assert status == 2 and "Row 7: location may not be 'West'; it takes All, North or South [valid_vals]" in out
    status, _, err = cli("hub check", valid.rename("elsewhere.csv"))
    assert status == 2 and "--tasks FILE" in err
