import pytest

import xqattn
from tests.workflows.analyse.raw_well import NAME, TOPS, raw_well


@pytest.fixture(scope="session")
def delivery():
    """A small raw survey with every fault, and its truth."""
    ds, truth = raw_well()
    return ds.assign_attrs(well=NAME, date="2024-05-17"), truth


@pytest.fixture(scope="session")
def answer(delivery):
    ds, truth = delivery
    return xqattn.analyse(ds, TOPS, truth.logs, quiet=True)
