import pytest

from sopsim.runtime.run import Run


@pytest.fixture
def run():
    with Run() as started:
        yield started
