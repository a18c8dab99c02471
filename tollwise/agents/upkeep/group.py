"""What the broker knows of the workers' consumer group."""

from typing import Any

from kafka import TopicPartition

from tollwise.settings import Settings
from tollwise.streams import topics


def worker_count(admin: Any, settings: Settings) -> int:
    group = topics.group(settings)
    return len(admin.describe_groups([group])[group].get("members") or ())


def committed_offsets(admin: Any, settings: Settings) -> dict[TopicPartition, int]:
    group = topics.group(settings)
    return {where: at.offset for where, at in admin.list_group_offsets(group)[group].items()}
