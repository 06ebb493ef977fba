"""Every CSV column that a release wrote, and every attribute of what its functions returned, is still there."""

import shutil

import pytest

from tests.released.outputs import CALLS, COMMANDS, STORED, assert_columns_kept, assert_result_kept
from tests.released.promises import broken_outputs


@pytest.mark.parametrize("command", COMMANDS)
def test_csv_files_keep_their_columns(command, tmp_path):
    COMMANDS[command](shutil.copytree(STORED, tmp_path / "work"), tmp_path / "out")
    assert_columns_kept(command, tmp_path / "out")


@pytest.mark.parametrize("calls", CALLS)
def test_results_keep_their_attributes_columns_and_methods(calls, tmp_path):
    for name, value in CALLS[calls](tmp_path):
        assert_result_kept(name, value)


@pytest.mark.parametrize(
    ("later", "complaints"),
    [
        ({"t": ["a", "new", "b"], "other": ["c"]}, []),
        ({"t": ["a"]}, ["t: b is gone"]),
        ({"t": ["b", "a"]}, ["t: the order was ['a', 'b'] and is ['b', 'a']"]),
        ({}, ["t is gone"]),
    ],
)
def test_only_additions_to_a_table_pass(later, complaints):
    assert broken_outputs({"t": ["a", "b"]}, later, ordered=True) == complaints
