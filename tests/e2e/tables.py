"""Parameter tables in both dialects, and a viewer who follows what they do."""

import base64
from xml.sax.saxutils import escape

ACTIONS = {"prep": "register", "exec": "execute", "susp": "suspend", "kill": "terminate", "data": "stream-event"}


def attributes(values):
    return "".join(f' {name}="{value}"' for name, value in values.items())


class Tdo:
    """Hexadecimal triggers, and data in base64."""

    def time(self, milliseconds):
        return f"{milliseconds:x}"

    def event(self, number, action, data=None, **more):
        body = "" if data is None else f'<Data dataID="1">{base64.b64encode(data.encode()).decode()}</Data>'
        action = "exec" if action == "data" else action
        return f'<Event eventID="{number}" action="{action}"{attributes(more)}>{body}</Event>'

    def target(self, event):
        """The `e` term for an event with data."""
        return f"1.{event}.1"

    def app(self, url, *children, number=1, name="Quiz", **more):
        head = f'<TDO appID="{number}" appName="{name}"{attributes(more)}>'
        return f'{head}<URL entry="true">{url}</URL>{"".join(children)}</TDO>'

    def tpt(self, locator, *children, version=1, **more):
        head = f'<TPT majorProtocolVersion="1" id="{locator}" tptVersion="{version}"{attributes(more)}>'
        return f"{head}{''.join(children)}</TPT>"

    def activation(self, event, start, data=True, **more):
        target = {"targetTDO": 1, "targetEvent": event} | ({"targetData": 1} if data else {})
        return f'<Activation{attributes(target | more)} startTime="{start}"/>'

    def amt(self, locator, *activations):
        return f'<AMT majorProtocolVersion="1" segmentId="{locator}" beginMT="0">{"".join(activations)}</AMT>'


class Application:
    """Decimal triggers, and data as text."""

    def time(self, milliseconds):
        return str(milliseconds)

    def event(self, number, action, data=None, **more):
        body = "" if data is None else f"<data>{escape(data)}</data>"
        return f'<Event eventId="{number}" action="{ACTIONS[action]}"{attributes(more)}>{body}</Event>'

    def target(self, event):
        return str(event)

    def app(self, url, *children, number=1, name="Quiz", **more):
        head = f'<Application appID="{number}" appName="{name}" cookieSpace="0"{attributes(more)}>'
        return f"{head}<URL>{url}</URL>{''.join(children)}</Application>"

    def tpt(self, locator, *children, version=1, **more):
        head = f'<TPT protocolVersion="1.0" id="{locator}" tptVersion="{version}"{attributes(more)}>'
        return f"{head}{''.join(children)}</TPT>"

    def activation(self, event, start, data=True, **more):
        return f'<Activation targetId="1.{event}" startTime="{start}"{attributes(more)}/>'

    def amt(self, locator, *activations):
        return f'<AMT protocolVersion="1.0" segmentId="{locator}" beginMT="0">{"".join(activations)}</AMT>'


def multipart(*documents):
    parts = "".join(f"--cut\r\nContent-Type: text/xml\r\n\r\n{document}\r\n" for document in documents)
    return lambda request: request.answer(parts + "--cut--\r\n", content_type="multipart/mixed; boundary=cut")


def trigger(gateway, text, **more):
    answer = gateway.http.post("/v1/triggers", json={"trigger": text, **more})
    assert answer.status_code == 202, answer.text


def next_of(listener, kind):
    return listener.through(lambda event: event["type"] == kind)[-1]


def texts(events):
    return [event["data"].get("text") for event in events if event["type"] == "tv.message"]


def through_text(listener, text):
    return listener.through(lambda event: texts([event]) == [text])


def changes(events, key="app"):
    return [(event["data"][key], event["data"]["state"]) for event in events if event["type"] == "tv.app"]


def through_change(listener, app, state, key="app"):
    return listener.through(lambda event: changes([event], key) == [(app, state)])
