import pytest

from xqattn.examples import sweep_survey


@pytest.fixture(scope="package")
def survey():
    """The paper's survey with every nuisance."""
    return sweep_survey(channels=1)


@pytest.fixture(scope="package")
def clean_survey():
    return sweep_survey(channels=1, clean=True)


@pytest.fixture(scope="package")
def small():
    """Two sources and short sweeps, with every nuisance."""
    return sweep_survey(sources=["V", "H2"], channels=2, sweep_length=4).sel(sweep=[1, 2, 4, 8])
