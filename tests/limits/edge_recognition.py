import pytest
from edges import MIB, after, padded, passes, refusal
from harness import semcast
from living_room import music, save


@pytest.fixture
def sound(tmp_path):
    return save(tmp_path / "a.wav", music(1, 2.2))


def asking(web, sound, answer):
    web.add("/v1/recognise?search=true", answer)
    return passes(semcast("scan", "--offline", sound, "--acr-server", f"http://{web.host}"))


def test_the_size_of_a_servers_answer(web, sound):
    assert "1 MiB" not in asking(web, sound, padded({"found": []}, MIB))
    assert "1 MiB" in asking(web, sound, padded({"found": []}, MIB + 1))


@pytest.mark.waits
def test_the_wait_for_a_servers_answer(web, sound):
    assert "WARN" not in asking(web, sound, after(2.5, '{"found": []}'))
    assert "WARN" in asking(web, sound, after(3.5, '{"found": []}'))


def test_a_locator(sound, tmp_path):
    def add(size):
        return semcast("acr", "add", "--db", tmp_path / "index", "--locator", "tv.test/".ljust(size, "a"), sound)

    passes(add(2048))
    assert "2048" in refusal(add(2049))


def test_watermarks_toml(sound, tmp_path):
    def of(size):
        (tmp_path / "films/watermarks.toml").write_text('[[programme]]\nlocator = "a.test/b"\nvp1_server = 7\n'.ljust(size))
        return semcast("scan", "--offline", sound, "--acr-folder", tmp_path / "films")

    passes(semcast("acr", "add", "--db", tmp_path / "index", "--locator", "a.test/b", sound))
    (tmp_path / "films").mkdir()
    (tmp_path / "index").rename(tmp_path / "films/index")
    passes(of(4 * MIB))
    assert "4 MiB" in refusal(of(4 * MIB + 1))
