"""Puts TrueConf's own client under a test's control: calls on standard input, results and events on standard output."""

import asyncio
import base64
import dataclasses
import json
import sys
import types

login = json.loads(sys.argv[1])


def tell(**line):
    print(json.dumps(line), flush=True)


def keep_to_simulator(event, arguments):
    """The client has no telemetry or update check, but it tries another port when a server gives no version."""
    if event == "socket.connect":
        address = tuple(arguments[1][:2])
        tell(contacted="%s:%s" % address)
        if address != (login["server"], login["web_port"]):
            raise PermissionError(f"{address} is not the simulator")


sys.addaudithook(keep_to_simulator)
# The client insists on the system's libmagic, which it asks only about files whose names do not tell their type.
sys.modules["magic"] = types.ModuleType("magic")

from trueconf import BaseMiddleware, Bot, Dispatcher  # noqa: E402
from trueconf.types import BufferedInputFile  # noqa: E402


def plain(value):
    """What the client made of a frame, as JSON."""
    if dataclasses.is_dataclass(value):
        fields = [field.name for field in dataclasses.fields(value) if not field.name.startswith("_")]
        return {"class": type(value).__name__} | {name: plain(getattr(value, name)) for name in fields}
    if isinstance(value, list):
        return [plain(item) for item in value]
    return base64.b64encode(value).decode() if isinstance(value, bytes) else value


def argument(value):
    if isinstance(value, dict):
        return BufferedInputFile(base64.b64decode(value["base64"]), file_name=value["name"])
    return value


class Report(BaseMiddleware):
    async def __call__(self, handler, event, data):
        tell(event=plain(event))


async def call(bot, id, method, arguments):
    try:
        result = await getattr(bot, method)(**{name: argument(value) for name, value in arguments.items()})
        tell(id=id, result=plain(result))
    except Exception as error:
        tell(id=id, error=f"{type(error).__name__}: {error}")


async def main():
    dispatcher = Dispatcher()
    dispatcher.outer_middleware(Report())
    log_in = Bot.from_oauth if "client_id" in login else Bot.from_credentials
    bot = log_in(**login, https=False, dispatcher=dispatcher, receive_unread_messages=True, timeout=30)
    await bot.start()
    await bot.authorized_event.wait()
    tell(me=bot.me_id)
    async with asyncio.TaskGroup() as calls:
        while line := await asyncio.to_thread(sys.stdin.readline):
            calls.create_task(call(bot, **json.loads(line)))
    await bot.shutdown()


asyncio.run(main())
