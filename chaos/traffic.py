"""Synthetic traffic for a chaos run."""

from itertools import count

START = 1_736_121_600_000


def traffic(rng, readers=2000):
    """Events in strict time order, without end. A few readers make most of them."""
    time = START
    for number in count():
        user = f"reader-{int(readers * rng.random() ** 3)}"
        time += rng.randrange(10, 400)
        base = {"user_id": user, "time": time}
        if rng.random() < 0.5:
            yield {
                **base,
                "type": "page_view",
                "id": f"v{number}",
                "article_id": f"article-{rng.randrange(100)}",
                "subscriber": rng.random() < 0.5,
                "utility": round(rng.uniform(1, 90), 2),
                "cost": round(rng.uniform(0.5, 3), 2),
            }
            continue
        base["ad_id"] = f"ad-{rng.randrange(8)}"
        yield {**base, "type": "impression", "id": f"i{number}"}
        if rng.random() < 0.1:
            clicked = {"id": f"c{number}", "impression_id": f"i{number}", "time": time + 5}
            yield {**base, "type": "click", **clicked}
