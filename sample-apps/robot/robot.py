"""A robot that watches the match with you. The gateway finds it, so it needs no address and no token."""

import argparse
import asyncio
import contextlib

import semcast

REACTIONS = {
    "kick_off": ("(^_^)/", "Here we go!"),
    "goal": ("\\(^o^)/", "GOAL!"),
    "foul": ("(>_<)", "Ouch!"),
    "yellow_card": ("(-_-;)", "Careful now."),
    "penalty_kick": ("(/_\\)", "I can't look."),
    "half_time": ("(-.-)zz", "Time to recharge."),
    "full_time": ("m(_ _)m", "Thank you for watching with me."),
}


def perform(pose: str, words: str) -> None:
    """A real robot moves its motors and speaks here."""
    # Broadcast text must not reach the terminal as control characters.
    print(f"{pose:8}", "".join(filter(str.isprintable, words)), flush=True)


def details(event: semcast.Sem) -> str:
    match event.data:
        case {"event": "goal", "athlete": str(athlete), "score": {"home": int(home), "away": int(away)}}:
            return f" {athlete} makes it {home}-{away}!"
        case {"event": "goal" | "half_time" | "full_time", "score": {"home": int(home), "away": int(away)}}:
            return f" It's {home}-{away}."
    return ""


async def watch(robot: semcast.Device) -> None:
    async for event in robot:
        if isinstance(event, semcast.Sem) and event.subject in REACTIONS:
            pose, words = REACTIONS[event.subject]
            perform(pose, words + details(event))
            if event.subject == "goal":
                with contextlib.suppress(semcast.Unreachable):
                    await robot.reply({"cheer": "goal"})


async def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--name", default="Robot")
    parser.add_argument("--state", default="robot.json", help="where it keeps its pairing; delete the file to reset it")
    parser.add_argument("--port", type=int, default=8245)
    parser.add_argument("--local", action="store_true", help="listen on loopback, and send no multicast")
    options = parser.parse_args()
    host = "127.0.0.1" if options.local else "0.0.0.0"
    device = semcast.Device(options.name, options.state, host=host, port=options.port, advertise=not options.local)
    async with device as robot:
        approval = f"add ws://{host}:{robot.port}/" if options.local else f"approve {options.name!r}"
        while True:
            perform("(o_o)", "Waiting for my gateway." if robot.paired else f"Let me in: semcast devices {approval}")
            with contextlib.suppress(semcast.Unauthorized):
                await watch(robot)


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(main())
