"""Each test here runs for every kind of fit."""

import pytest
from kinds import KINDS


@pytest.fixture(params=KINDS, ids=lambda kind: kind.name)
def kind(request):
    return request.param
