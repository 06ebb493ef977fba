import pandas as pd
import pytest

from sonarmix import schemas
from sonarmix.schemas import Schema, SchemaError

ROW = {"station": "north", "time": pd.Timestamp("2025-07-01"), "share": 1}


@pytest.mark.parametrize(
    ("table", "fault"),
    [
        (pd.DataFrame([ROW]).drop(columns="share"), "no column 'share'"),
        (pd.DataFrame([ROW | {"time": "2025-07-01"}]), "'time' of the coverage table holds str"),
        (pd.DataFrame([ROW | {"share": "1"}]), "'share' of the coverage table holds str"),
        (pd.DataFrame([ROW | {"station": 3}]), "'station' of the coverage table holds int64"),
    ],
)
def test_a_column_that_is_absent_or_of_the_wrong_kind_is_named(table, fault):
    with pytest.raises(SchemaError, match=fault):
        schemas.COVERAGE.check(table)


def test_further_columns_whole_numbers_and_blank_columns_pass():
    table = pd.DataFrame([ROW | {"station": float("nan"), "comment": "windy"}])
    assert schemas.COVERAGE.check(table) is table


def test_rows_take_the_declared_order_and_types():
    table = schemas.COVERAGE.from_rows([{"comment": "windy"} | dict(reversed(ROW.items()))])
    assert table.dtypes.astype(str).tolist() == ["str", "datetime64[us]", "float64", "str"]
    assert list(table) == ["station", "time", "share", "stratum"]


def test_an_optional_column_takes_its_default_where_it_is_absent_or_blank():
    assert schemas.COVERAGE.filled(pd.DataFrame([ROW]))["stratum"].tolist() == [""]
    assert schemas.COVERAGE.filled(pd.DataFrame([ROW, ROW | {"stratum": "far"}]))["stratum"].tolist() == ["", "far"]


def test_no_two_tables_share_a_name():
    names = [schema.name for schema in vars(schemas).values() if isinstance(schema, Schema)]
    assert len(names) == len(set(names)) > 0
