"""A kitchen timer that sets itself from a cooking programme. It reads SEMCAST_URL and SEMCAST_TOKEN."""

import asyncio
import contextlib
import re
import sys
from datetime import UTC, datetime

import semcast

NUMBER = r"([0-9]{1,9}(?:[.,][0-9]+)?)"
DURATION = re.compile(rf"P(?!$)(?:{NUMBER}D)?(?:T(?!$)(?:{NUMBER}H)?(?:{NUMBER}M)?(?:{NUMBER}S)?)?")


def seconds_of(duration: str) -> float | None:
    """An ISO 8601 duration of days or less, such as PT1H30M."""
    if not (parts := DURATION.fullmatch(duration)):
        return None
    units = zip(parts.groups("0"), (86400, 3600, 60, 1), strict=True)
    return sum(float(number.replace(",", ".")) * unit for number, unit in units)


def show(words: str, ring: bool = False) -> None:
    # Broadcast text must not reach the terminal as control characters.
    print("".join(filter(str.isprintable, words)), end="\a\n" if ring else "\n", flush=True)


async def count_down(name: str, seconds: float) -> None:
    await asyncio.sleep(seconds)
    show(f"Ding! {name}", ring=True)


def follow(event: semcast.Sem, timers: asyncio.TaskGroup) -> None:
    match event.data:
        case {"event": "step", "name": str(name), "text": str(text)}:
            show(f"Step: {name}. {text}")
        case {"event": "step", "name": str(name)}:
            show(f"Step: {name}")
        case {"event": "preheat", "celsius": int(celsius) | float(celsius)}:
            show(f"Preheat the oven to {celsius} °C")
        case {"event": "timer", "name": str(name), "timeRequired": str(duration)}:
            if (seconds := seconds_of(duration)) is None:
                return show(f"Set your own timer for {name}: {duration}")
            # A timer that was announced during an outage has been running since then.
            if event.replayed and event.time:
                seconds -= min(seconds, max(0, (datetime.now(UTC) - event.time).total_seconds()))
            show("Timer: {}, {}:{:02}".format(name, *divmod(round(seconds), 60)))
            timers.create_task(count_down(name, seconds))
        case {"event": "done", "name": str(name)}:
            show(f"Done: {name}")


async def main() -> int:
    async with asyncio.TaskGroup() as timers:
        try:
            # Unlike a lamp, a cook still needs the steps that came while the link was down.
            subjects = ["step", "preheat", "timer", "done"]
            async with semcast.AsyncClient().events(type="tv.sem", subject=subjects, replayed=True) as events:
                show("Waiting for the cook.")
                async for event in events:
                    if isinstance(event, semcast.Sem):
                        follow(event, timers)
                    elif isinstance(event, semcast.Gap):
                        show("Some steps may have been missed.")
        except (semcast.Error, ValueError) as error:
            # Timers that are running still ring.
            print(error, file=sys.stderr)
    return 1


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        sys.exit(asyncio.run(main()))
