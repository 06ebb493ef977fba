"""The examples in the docstrings of the stock methods and of `calibrate`."""

import doctest

import pytest

import sonarmix
from sonarmix import stock


@pytest.mark.parametrize(("package", "name"), [*((stock, name) for name in stock.__all__), (sonarmix, "calibrate")])
def test_the_example_runs_and_prints_what_it_says(package, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    public = getattr(package, name)
    example = doctest.DocTestParser().get_doctest(public.__doc__, {name: public}, name, None, None)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed
