"""The least that any `decide` must do: append the body to Kafka, and answer once it is there."""

import argparse

import uvloop
from aiohttp import web
from aiokafka import AIOKafkaProducer

from tollwise.settings import load
from tollwise.streams import topics


async def application() -> web.Application:
    settings = load()
    topic = topics.on_broker(topics.INPUTS[0], settings)
    producer = AIOKafkaProducer(bootstrap_servers=settings.kafka.servers, enable_idempotence=True)
    await producer.start()

    async def decide(request: web.Request) -> web.Response:
        await producer.send_and_wait(topic, await request.read())
        return web.Response(body=b'{"fallback":false}')

    async def ready(request: web.Request) -> web.Response:
        return web.Response()

    app = web.Application()
    app.add_routes([web.post("/v1/decide", decide), web.get("/readyz", ready)])
    return app


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--http")
    host, _, port = parser.parse_known_args()[0].http.partition(":")
    loop = uvloop.new_event_loop()
    web.run_app(application(), host=host, port=int(port), access_log=None, loop=loop)
