import pytest

from tests.remote.rig import Mosquitto, Peer, served


@pytest.fixture
def broker(program, tmp_path):
    with Mosquitto(program("mosquitto"), tmp_path) as mosquitto:
        yield mosquitto


@pytest.fixture
def shafts(broker):
    with served(broker.url) as shafts:
        yield shafts


@pytest.fixture
def peer(broker):
    with Peer(broker.port) as peer:
        yield peer
