"""`SEMCAST_FAULTS=long` makes each fault strike many times, and `SEMCAST_SEED` chooses other moments and places."""

import os
import random

import pytest
from traffic import Load

SEED = os.environ.get("SEMCAST_SEED", "244")


@pytest.fixture
def chance(request):
    print(f"SEMCAST_SEED={SEED}")
    return random.Random(f"{SEED} {request.node.name}")


@pytest.fixture
def rounds():
    """Takes the count of the long form."""
    return lambda long: range(long if os.environ.get("SEMCAST_FAULTS") == "long" else 1)


@pytest.fixture
def load():
    started = []
    yield lambda *gateways, **options: started.append(Load(*gateways, **options)) or started[-1]
    for one in started:
        one.close()
        print(f"acknowledged {len(one.tv.acknowledged)}, refused {len(one.tv.refused)}, gaps {len(one.device.gaps)}")
