"""Changes a job's mode on running workers, and on those that start later."""

from tollwise.agents.deployment import Deployment
from tollwise.agents.upkeep.group import worker_count
from tollwise.errors import InputError
from tollwise.settings import Settings
from tollwise.streams import broker, switches, topics


def switch(order: switches.Switch, settings: Settings) -> int:
    """Returns how many workers run."""
    with broker.admin(settings.kafka) as admin:
        deployment = Deployment.find(admin, settings)
        # Creating the topic here would let a wrong kafka.app_id pass for success.
        if topics.SWITCHES not in deployment.partitions:
            raise InputError(f"no worker of {topics.group(settings)} has run on this broker")
        with broker.producer(settings.kafka) as producer:
            topic = deployment.name(topics.SWITCHES)
            producer.send(topic, switches.encode(order), order.job.encode(), partition=0).get(60)
        return worker_count(admin, settings)
