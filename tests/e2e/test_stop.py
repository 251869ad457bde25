"""After a clean stop, the database's one file holds everything."""

import shutil

import pytest
from harness import PATIENCE

pytest_plugins = ["origin"]


@pytest.fixture
def journal():
    return "embedded"


def stop(server):
    server.process.terminate()
    assert server.process.wait(PATIENCE) == 0


def test_a_copy_of_the_gateways_database_has_its_devices(serve, tmp_path):
    for turn in range(0, 10, 2):
        first = serve("--offline")
        phone = first.pair()
        stop(first)
        assert [path.name for path in first.folder.glob("semcast.db*")] == ["semcast.db"]
        copy = tmp_path / f"data{turn + 1}"
        copy.mkdir()
        shutil.copy(first.folder / "semcast.db", copy)
        assert serve("--offline").client(phone["token"]).get("/v1/me").is_success


def test_the_origins_database_is_one_file_and_keeps_its_cues(start_origin):
    origin = start_origin({"quiz.csv": "time,event\n1,start\n"})
    for number in range(1, 6):
        assert origin.send({"event": "news"})["number"] == number
        waiting = origin.open("/v1/live/quiz?mode=stream")
        assert waiting.getresponse().status == 200
        stop(origin)
        waiting.close()
        assert [path.name for path in origin.state.glob("origin.db*")] == ["origin.db"]
        origin.start()
