import pytest
from team import started_team


@pytest.fixture(scope="session")
def team(tiny):
    with started_team(tiny) as team:
        yield team
