"""Writes a synthetic log: every page view carries an ad, as on a site that times none."""

import gzip
import heapq
from collections.abc import Iterator
from contextlib import nullcontext
from itertools import islice
from pathlib import Path
from random import Random

import orjson

from tollwise.streams.events import Click, Event, Impression, fields_of
from tollwise.streams.files import replacing
from tollwise.studies.site import ADS, Audience, page_views

_EVENTS_A_READER = 100
_SLOTS = ("top", "sidebar", "footer")


def readers_for(events: int) -> int:
    """So many that the log spans about three days."""
    return max(10, events // _EVENTS_A_READER)


def simulated_events(events: int, seed: int) -> Iterator[Event]:
    return islice(_traffic(readers_for(events), seed), events)


def _traffic(readers: int, seed: int) -> Iterator[Event]:
    rng = Random(f"ads {seed}")
    audience = Audience()
    ads = list(ADS)
    coming: list[tuple[int, str, Event]] = []
    for view in page_views(readers, seed):
        while coming and coming[0][0] < view.time:
            yield heapq.heappop(coming)[2]
        yield view
        time, ad_id = view.time + rng.randrange(200, 900), rng.choice(ads)
        name = view.id.removeprefix("view")
        shown = Impression(0, f"shown{name}", view.user_id, time, ad_id, rng.choice(_SLOTS))
        heapq.heappush(coming, (time, shown.id, shown))
        if rng.random() < ADS[ad_id] * audience.show(view.user_id, time, rng.expovariate(1)):
            time += rng.randrange(1_000, 30_000)
            click = Click(0, f"click{name}", view.user_id, time, shown.id, ad_id)
            heapq.heappush(coming, (time, click.id, click))


def simulate(out: Path, events: int, seed: int) -> None:
    with replacing(out) as file:
        zipped = out.suffix == ".gz"
        with gzip.GzipFile("", "wb", 6, file, mtime=0) if zipped else nullcontext(file) as sink:
            for event in simulated_events(events, seed):
                sink.write(orjson.dumps({**fields_of(event), "synthetic": True}) + b"\n")
