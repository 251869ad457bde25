"""The webhook outlet, verified by the `standardwebhooks` package."""

import base64
import time

import pytest
from harness import inline, semcast
from outlets import SECRET, Receiver, config, disclosed, reaches
from standardwebhooks import Webhook, WebhookVerificationError
from traffic import unmarked


@pytest.fixture
def hook(serve, tmp_path):
    return lambda url, **table: serve(*config(tmp_path, webhook={"url": url, "secret": SECRET, **table}))


def test_a_delivery_is_a_signed_cloudevent(web, hook):
    receiver = Receiver(web)
    gateway = hook(receiver.url)
    sent, delivery = gateway.send(inline(player_name="小川 花子")), receiver.next()
    assert delivery.event == sent
    assert delivery.headers["content-type"].split(";")[0] == "application/cloudevents+json"
    with pytest.raises(WebhookVerificationError):
        Webhook(SECRET).verify(delivery.body.replace(b"goal", b"foul"), delivery.headers)
    reaches(gateway, "webhook", state="up", sent=1, dropped=0)
    assert SECRET.removeprefix("whsec_") not in disclosed(gateway)


def test_retries_keep_the_id_and_the_order_and_heed_retry_after(web, hook):
    receiver = Receiver(web, (500, {}), (429, {"retry_after": "2"}))
    gateway = hook(receiver.url)
    goal, foul = gateway.send(inline("goal")), gateway.send(inline("foul"))
    tries = [receiver.next() for _ in range(4)]
    assert [one.event for one in tries] == [goal, goal, goal, foul]
    assert tries[2].at - tries[1].at >= 2
    assert int(tries[2].headers["webhook-timestamp"]) > int(tries[0].headers["webhook-timestamp"])
    reaches(gateway, "webhook", state="up", problem=None, sent=2, dropped=0)


def test_a_stale_event_is_given_up(web, hook):
    receiver = Receiver(web, *[(503, {})] * 100)
    gateway = hook(receiver.url, stale_after="2s")
    gateway.send(inline())
    assert "503" in reaches(gateway, "webhook", state="down", dropped=1)["problem"]
    receiver = Receiver(web)
    assert gateway.send(inline("marker")) == receiver.next().event


@pytest.mark.parametrize("status", [413, 422])
def test_an_event_that_is_refused_for_itself_is_not_tried_again(web, hook, status):
    receiver = Receiver(web, (status, {}))
    gateway = hook(receiver.url)
    sent = [gateway.send(inline("goal")), gateway.send(inline("foul"))]
    assert [receiver.next().event for _ in sent] == sent
    reaches(gateway, "webhook", state="up", sent=1, dropped=1)


def test_a_redirect_is_not_followed(web, hook):
    receiver = Receiver(web, (307, {"location": web.add("/elsewhere", "")}))
    sent = hook(receiver.url).send(inline())
    assert receiver.next().event == receiver.next().event == sent
    assert web.hits["/elsewhere"] == 0


def test_gone_disables_it_until_a_restart_which_replays_nothing(web, hook):
    receiver = Receiver(web, (410, {}))
    gateway = hook(receiver.url, stale_after="2s")
    gateway.send(inline("first"))
    receiver.next()
    gateway.send(inline("second"))
    assert "410" in reaches(gateway, "webhook", state="down", dropped=2)["problem"]
    gateway.restart()
    assert gateway.send(inline("marker")) == receiver.next().event


def test_a_hung_receiver_is_tried_again_and_holds_up_no_other(web, serve, tmp_path):
    receiver = Receiver(web)
    tables = [{"url": url, "secret": SECRET} for url in (web.add("/hung", web.hang), receiver.url)]
    gateway = serve(*config(tmp_path, webhook=tables))
    sent = [gateway.send(inline(number=number)) for number in range(20)]
    assert [receiver.next().event for _ in sent] == sent
    reaches(gateway, "webhook", state="down", sent=0)
    recovered = Receiver(web, path="/hung")
    held = [recovered.next().event for _ in sent]
    assert list(map(unmarked, held)) == sent
    assert held[0]["replayed"] and float(held[0]["late"]) > 5


def test_filter_and_delay(web, hook):
    receiver = Receiver(web)
    gateway = hook(receiver.url, name="lamp", filter={"subject": ["goal"]}, delay_ms=1500, stale_after="1s")
    gateway.send(inline("foul"))
    start = time.monotonic()
    goal, delivery = gateway.send(inline("goal")), receiver.next()
    assert delivery.event == goal and delivery.at - start >= 1.45
    reaches(gateway, "lamp", delay_ms=1500, filter={"subject": ["goal"]}, sent=1, dropped=0)


def test_a_key_in_the_url_is_never_shown_and_health_is_the_owners(web, hook):
    gateway = hook(Receiver(web, (500, {}), path="/api/webhook/kinuta?key=kinuta").url)
    gateway.send(inline())
    reaches(gateway, "webhook", sent=1)
    assert "kinuta" not in disclosed(gateway)
    assert gateway.client(gateway.pair()["token"]).get("/v1/outlets").status_code == 403


@pytest.mark.parametrize("secret", [None, "kinuta", "whsec_kinuta!", "whsec_" + base64.b64encode(b"x" * 23).decode()])
def test_a_bad_secret_stops_the_start_and_is_not_shown(web, tmp_path, secret):
    options = config(tmp_path, webhook={"url": Receiver(web).url} | ({"secret": secret} if secret else {}))
    done = semcast("serve", "--listen", "127.0.0.1:0", "--no-discovery", "--data-dir", tmp_path / "data", *options)
    assert done.returncode != 0 and "secret" in done.stderr
    assert not secret or secret not in done.stderr
