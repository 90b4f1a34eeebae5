"""Does what the scenarios ask, a line of JSON at a time, with the installed package."""

import asyncio
import atexit
import json
import logging
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, is_dataclass

from samples import SAMPLES

warnings = []
# Registered first, so that it runs after the package's own last flush.
atexit.register(lambda: print(*warnings, sep="\n"))

import indelible_client as indelible  # noqa: E402


class Collector(logging.Handler):
    def emit(self, record):
        warnings.append(record.getMessage())
        raise RuntimeError("a handler's own fault must stay its own")


class Operations:
    database = None
    run = asyncio.new_event_loop().run_until_complete

    def connect(self, url=None, key=None, tenant=None, attempts=5, first_delay=0.01, timeout=35):
        retry = indelible.Retry(attempts, first_delay)
        self.client = indelible.Client(url, key, tenant=tenant, retry=retry, timeout=timeout)
        return repr(vars(self.client))

    def with_tenant(self, tenant):
        self.client = self.client.with_tenant(tenant)

    def record(self, event):
        return self.client.record(event)

    def record_all(self, events):
        return self.client.record_all(events)

    def record_once(self, key, events):
        return self.client.record_once(key, events)

    def receipts(self, key):
        return self.client.receipts(key)

    def wait_for_receipts(self, key, timeout):
        return self.client.wait_for_receipts(indelible.Recorded(key, None, [], False), timeout)

    def request(self, method, path, name="", body=None):
        return self.client.request(method, path + indelible.segment(name), body=body)

    def viewer_token(self, **token):
        return self.client.create_viewer_token(**token)

    def events(self, query):
        return list(self.client.events(query))

    def pages(self, path, query):
        return [page["data"] for page in self.client.pages(path, query)]

    def start_watch(self):
        self.watch = indelible.Watch(self.client)

    def watched(self, action):
        return self.watch.events(), self.watch.count(action), self.watch.latest(action)

    def start_buffer(self, retrievals=False, **limits):
        self.buffer = (indelible.Retrievals if retrievals else indelible.BestEffort)(self.client, **limits)
        self.add_one = self.buffer.report if retrievals else self.buffer.record
        warnings.clear()

    def add(self, events, tenant=None):
        for event in events:
            self.add_one(event, tenant)

    def add_from_threads(self, events):
        with ThreadPoolExecutor(8) as threads:
            list(threads.map(self.add_one, events))

    def add_from_child(self, event):
        """Gives how many events the child sent."""
        if not (child := os.fork()):
            self.add_one(event)
            self.buffer.shutdown(20)
            os._exit(self.buffer.stats().sent)
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])

    def flush(self, timeout):
        return self.buffer.flush(timeout)

    def shutdown(self, timeout):
        return self.buffer.shutdown(timeout)

    def stats(self):
        return self.buffer.stats()

    def warnings(self):
        return warnings

    def webhook(self, secret, body, headers, now=None, next_seq=None):
        delivery = indelible.verify_webhook(secret, body.encode() if isinstance(body, str) else body, headers, now=now)
        return asdict(delivery) | asdict(indelible.check_sequence(delivery, next_seq))

    def open_database(self, url, library):
        """The scenarios begin and end transactions themselves."""
        module = __import__(library.partition("-")[0])
        self.is_async = "async" in library
        if library == "asyncpg":
            self.database = self.run(module.connect(url))
            # As applications and SQLAlchemy set it up.
            self.run(self.database.set_type_codec("json", schema="pg_catalog", encoder=json.dumps, decoder=json.loads))
        elif self.is_async:
            self.database = self.run(module.AsyncConnection.connect(url, autocommit=True))
        else:
            connection = module.connect(url)
            connection.autocommit = True
            self.database = connection.cursor() if library.endswith("cursor") else connection

    def sql(self, text):
        if self.is_async:
            self.run(self.database.execute(text))
        else:
            (self.database if hasattr(self.database, "execute") else self.database.cursor()).execute(text)

    def outbox(self, tenant, event, awaits=True):
        if self.is_async and awaits:
            self.run(indelible.Outbox().write_async(self.database, tenant, event))
        else:
            indelible.Outbox().write(self.database, tenant, event)

    def serve(self, framework, trusted_proxies=0):
        import applications

        ways = {
            "strict": self.record,
            "once": lambda event: self.record_once("same-key", [event]),
            "buffered": lambda event: self.add_one(event),
            "outbox": lambda event: self.outbox("acme", event),
        }
        return getattr(applications, f"serve_{framework}")(lambda way, event: ways[way](event), trusted_proxies)


logging.getLogger("indelible_client").addHandler(Collector())
operations = Operations()
for line in sys.stdin:
    name, options = json.loads(line, object_hook=lambda value: SAMPLES[value["$"]]() if "$" in value else value)
    try:
        value = getattr(operations, name)(**options)
        reply = {"value": asdict(value) if is_dataclass(value) else value}
    except Exception as error:
        reply = {"error": vars(error) | {"name": type(error).__name__, "message": str(error)}}
    print(json.dumps(reply), flush=True)
