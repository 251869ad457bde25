"""The Python SDK's driver; README.md has the protocol."""

import asyncio
import json
import sys

import semcast

ERRORS = {semcast.Unauthorized: "unauthorized", semcast.Refused: "refused", semcast.Unreachable: "unreachable"}


def say(**line):
    print(json.dumps(line), flush=True)


async def report(events):
    try:
        async for event in events:
            if isinstance(event, semcast.Gap):
                say(gap={"from": event.first, "to": event.last})
            elif isinstance(event, semcast.Playback):
                fields = ("state", "title", "series", "kind", "position", "duration", "rate", "ids")
                say(playback={name: getattr(event, name) for name in fields})
            else:
                fields = ("id", "type", "subject", "sequence", "replayed", "data")
                say(event={name: getattr(event, name) for name in fields})
    except semcast.Unauthorized:
        say(fatal="unauthorized")


class Commands:
    async def pair(self, url, code, name):
        paired = await semcast.AsyncClient.pair(url, code, name)
        return {"id": paired.id, "token": paired.token}

    async def connect(self, url, token):
        self.client = semcast.AsyncClient(url, token)

    async def send(self, private_data):
        event = await self.client.send(private_data)
        return event and event.raw

    async def reply(self, data):
        return await self.client.reply(data)

    async def report_playback(self, report):
        return await self.client.report_playback(**report)

    async def subscribe(self, quiet_ms, **options):
        events = self.client.events(quiet=quiet_ms / 1000, **options)
        await events.open()
        self.reporting = asyncio.create_task(report(events))


async def main():
    commands = Commands()
    while line := await asyncio.to_thread(sys.stdin.readline):
        command = json.loads(line)
        try:
            say(ok=await getattr(commands, command.pop("do"))(**command))
        except semcast.Error as error:
            say(error=ERRORS[type(error)])


if __name__ == "__main__":
    asyncio.run(main())
