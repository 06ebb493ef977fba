"""Every command line, Python call and settings key that a release accepted is still accepted."""

import pytest

import sonarmix
from tests.released import inputs
from tests.released.promises import broken_inputs, promised


def test_commands_keep_their_arguments_flags_choices_and_defaults(release):
    assert broken_inputs(promised(release, "commands"), inputs.commands()) == []


def test_public_names_keep_their_signatures(release):
    assert broken_inputs(promised(release, "signatures"), inputs.signatures()) == []
    assert issubclass(sonarmix.InputError, ValueError)
    assert isinstance(sonarmix.__version__, str)


def test_season_and_case_files_keep_their_keys(release):
    assert broken_inputs(promised(release, "settings"), inputs.settings()) == []


@pytest.mark.parametrize(
    ("later", "complaint"),
    [
        (lambda a, b=1, d=3, *, c=2, e=4: 0, None),
        (lambda a=0, b=1, c=2: 0, None),
        (lambda a, b=1: 0, "c is gone"),
        (lambda a, d=3, b=1, *, c=2: 0, "b: position was 2 and is 3"),
        (lambda a, *, b=1, c=2: 0, "b: position was 2 and is None"),
        (lambda a, /, b=1, *, c=2: 0, "a: by_name was True and is None"),
        (lambda a, b=5, *, c=2: 0, "b: default was 1 and is 5"),
        (lambda a, b, *, c=2: 0, "b: default was 1 and is None"),
        (lambda a, b=1, *, c=2, d: 0, "d is new and required"),
    ],
)
def test_only_optional_additions_to_a_signature_pass(later, complaint):
    broken = broken_inputs({"f": inputs.signature(lambda a, b=1, *, c=2: 0)}, {"f": inputs.signature(later)})
    assert broken[:1] == ([f"f: {complaint}"] if complaint else [])


@pytest.mark.parametrize(
    ("then", "eased"),
    [
        ({"choices": ["a"]}, {"choices": ["a", "b"]}),
        ({"min": 1}, {"min": 0}),
        ({"max": 1}, {"max": 2}),
        ({"max": 1}, {}),
    ],
)
def test_a_limit_may_be_eased_but_not_tightened(then, eased):
    assert not broken_inputs({"f": {"x": then}}, {"f": {"x": eased}})
    assert broken_inputs({"f": {"x": eased}}, {"f": {"x": then}})
