import json

import pytest
from harness import inline, until
from robot import Robot


@pytest.fixture
def robots(tmp_path):
    started = []
    yield lambda memory="secret", **options: started.append(Robot(tmp_path / memory, **options)) or started[-1]
    for robot in started:
        robot.close()


def add(gateway, robot):
    device = json.loads(gateway.run("devices", "add", robot.url).stdout)
    until(lambda: next(one for one in gateway.devices() if one["id"] == device["id"])["connected"])
    return device


def test_a_device_added_by_url_resumes_after_the_gateway_restarts(gateway, robots):
    gateway.send(inline("before approval"))
    robot = robots()
    assert add(gateway, robot)["name"] == "robot"
    assert gateway.send(inline("one")) == robot.next()
    gateway.restart()
    assert gateway.send(inline("two"))["id"] == robot.next()["id"]
    tv = gateway.socket("/v1/tv")
    robot.link.send(json.dumps({"type": "reply", "data": "hooray"}))
    assert json.loads(tv.recv(10))["data"] == "hooray"
    gateway.run("devices", "revoke", "robot")
    until(lambda: robot.link.close_code == 4401)


def test_another_program_at_its_address_gets_nothing(gateway, robots):
    robot = robots()
    add(gateway, robot)
    robot.close()
    robot.link.close()
    impostor, goal = robots("none", address=robot.address, checks_gateway=False), gateway.send(inline())
    assert [impostor.next(), impostor.next()] == [{"type": "challenged"}] * 2
    assert "secret" in gateway.devices()[0]["problem"]
    impostor.close()
    assert robots(address=robot.address).next() == goal | {"replayed": True}


def test_a_device_that_never_reads_is_dropped_and_no_other_notices(gateway, robots):
    deaf, robot = robots("deaf", reads=False), robots()
    add(gateway, deaf), add(gateway, robot)
    for _ in range(40):
        assert gateway.send("x" * 60000) == robot.next()
    until(lambda: "stopped reading" in gateway.log())


def test_what_is_no_device_cannot_be_added(gateway, web):
    refused = gateway.http.post("/v1/devices", json={"url": f"ws://{web.host}/"})
    assert (refused.status_code, gateway.devices()) == (502, [])
    assert gateway.http.post("/v1/devices", json={"url": f"http://{web.host}/"}).status_code == 400


def test_adding_a_reset_device_again_replaces_it(gateway, robots):
    robot = robots()
    add(gateway, robot)
    again = add(gateway, robot)
    assert [device["id"] for device in gateway.devices()] == [again["id"]]
