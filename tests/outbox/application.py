"""An application with a database and a tenant of its own, and the relays that serve it."""

import json
import os
import subprocess
import tempfile
import uuid
from collections.abc import Iterable
from typing import Any, Self

import psycopg
from servers import BINARY, Postgres, Service, wait_until


class Relay:
    def __init__(self, settings: dict[str, str], flags: Iterable[str]) -> None:
        self.output = tempfile.NamedTemporaryFile()  # noqa: SIM115
        command = [BINARY, "outbox", "relay", *flags]
        self.process = subprocess.Popen(command, env=settings, stdout=self.output, stderr=self.output)

    def printed(self) -> str:
        with open(self.output.name, encoding="utf-8") as output:
            return output.read()

    def wait_to_print(self, text: str) -> None:
        wait_until(lambda: text in self.printed() or self.process.poll() is not None)
        assert text in self.printed()

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()


class Application:
    def __init__(self, postgres: Postgres, service: Service, key: str, encoding: str = "UTF8") -> None:
        self.service, self.database = service, f"app_{uuid.uuid4().hex}"
        self.url = postgres.url(self.database)
        self.settings = {"INDELIBLE_URL": service.url, "INDELIBLE_KEY": key, "INDELIBLE_DATABASE_URL": self.url}
        self.relays: list[Relay] = []
        self.postgres = postgres
        postgres.execute(f"create database {self.database} encoding '{encoding}' template template0")
        self.reconnect()
        self.create_table()
        self.tenant = self.new_tenant()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for relay in self.relays:
            relay.kill()
            print(relay.printed())
            relay.output.close()
        self.connection.close()
        # Or a later crash would have to sync its files.
        self.postgres.execute(f"drop database {self.database} with (force)")

    def reconnect(self) -> None:
        self.connection = psycopg.connect(self.url, autocommit=True, client_encoding="UTF8")

    def create_table(self) -> None:
        self.connection.execute(self.command("schema").stdout)

    def new_tenant(self, name: str | None = None) -> str:
        return str(self.service.run("tenant", "create", name or f"org_{uuid.uuid4().hex}")[0]["id"])

    def command(self, *arguments: str, **settings: str) -> subprocess.CompletedProcess[str]:
        command, environment = [BINARY, "outbox", *arguments], os.environ | self.settings | settings
        return subprocess.run(command, env=environment, capture_output=True, encoding="utf-8", timeout=60)

    def objects(self, *arguments: str) -> list[Any]:
        done = self.command(*arguments, "--json")
        assert done.returncode == 0, done.stderr
        return [json.loads(line) for line in done.stdout.splitlines()]

    def relay(self, *flags: str, **settings: str) -> Relay:
        self.relays.append(Relay(os.environ | self.settings | settings, flags))
        return self.relays[-1]

    def insert(self, *events: str, tenant: str | None = None) -> None:
        """In one transaction."""
        sql = "insert into indelible_outbox (tenant, event) select %s, unnest(%s::text[])::json"
        self.connection.execute(sql, [self.tenant if tenant is None else tenant, list(events)])

    def insert_numbered(
        self, numbers: range, tenant: str | None = None, through: psycopg.Connection[Any] | None = None
    ) -> None:
        sql = """insert into indelible_outbox (tenant, event)
            select %s, json_build_object('action', 'doc.updated', 'actor', 'ada', 'metadata', json_build_object('n', n))
            from generate_series(%s::int, %s::int) as n"""
        (through or self.connection).execute(sql, [tenant or self.tenant, numbers[0], numbers[-1]])

    def value(self, sql: str) -> Any:
        [(value,)] = self.connection.execute(sql).fetchall()
        return value

    def waiting(self) -> int:
        return int(self.value("select count(*) from indelible_outbox where refusal is null"))

    def drain(self, leaving: int = 0) -> None:
        wait_until(lambda: self.waiting() == leaving)

    def records(self, tenant: str | None = None) -> list[Any]:
        """What is in the chain, in its order."""
        records = self.service.run("tail", "--from-seq", "0", tenant=tenant or self.tenant)
        return [record for record in records if not record["action"].startswith("indelible.")]

    def numbers(self, tenant: str | None = None) -> list[int]:
        return [record["metadata"]["n"] for record in self.records(tenant)]


def numbered(n: int, **fields: object) -> str:
    return json.dumps({"action": "doc.updated", "actor": "ada", "metadata": {"n": n}} | fields)
