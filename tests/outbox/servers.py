"""Real servers on loopback: PostgreSQL, PgBouncer and `indelible serve`."""

import json
import os
import shutil
import socket
import subprocess
import tempfile
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import psycopg

BINARY = os.environ.get("INDELIBLE_BIN", "indelible")
ROOT_KEY = "root-key-for-outbox-tests"
PASSWORD = "sesame-0f9c"
# PostgreSQL and PgBouncer refuse to run as root.
OWNER = 65_534 if os.geteuid() == 0 else None
HTTP = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def wait_until(condition: Callable[[], object], seconds: float = 60) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def program(name: str) -> str:
    """Debian keeps these off the PATH."""
    versions = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
    found = shutil.which(name, path=os.pathsep.join([*map(str, versions), "/usr/sbin", os.environ["PATH"]]))
    assert found, f"{name} is missing; .ci/outbox installs it"
    return found


class Postgres:
    """It asks for a password, and offers TLS with a certificate for `localhost` that `ca.crt` has signed."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.port = folder, free_port()
        (folder / "password").write_text(PASSWORD)
        self.run("initdb", "-D", "data", "-U", "app", "--pwfile=password", "-A", "scram-sha-256", "-N", "--locale=C")
        self.certify("ca")
        self.certify("other-ca")
        leaf = ["-addext", "basicConstraints=CA:FALSE", "-addext", "subjectAltName=DNS:localhost"]
        self.certify("server", "-CA", "ca.crt", "-CAkey", "ca.key", *leaf)
        with (folder / "data/postgresql.conf").open("a") as settings:
            settings.write(f"port={self.port}\nlisten_addresses='127.0.0.1'\nunix_socket_directories=''\n")
            settings.write("ssl=on\nssl_cert_file='../server.crt'\nssl_key_file='../server.key'\n")

    def run(self, name: str, *arguments: str) -> None:
        command = [program(name), *arguments]
        done = subprocess.run(command, cwd=self.folder, user=OWNER, group=OWNER, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr

    def certify(self, name: str, *flags: str) -> None:
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", f"{name}.key"]
        self.run("openssl", "req", "-x509", *key, "-subj", f"/CN={name}", "-out", f"{name}.crt", *flags)

    def start(self) -> None:
        self.run("pg_ctl", "-D", "data", "-l", "log", "-w", "start")

    def crash(self) -> None:
        self.run("pg_ctl", "-D", "data", "-m", "immediate", "-w", "stop")

    def url(self, database: str, host: str = "127.0.0.1", port: int | None = None) -> str:
        return f"postgres://app:{PASSWORD}@{host}:{port or self.port}/{database}"

    def execute(self, sql: str) -> None:
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(sql)

    @contextmanager
    def pgbouncer(self) -> Iterator[int]:
        """Gives its port. Clients take turns on two connections, which are wiped after each transaction."""
        port = free_port()
        (self.folder / "users").write_text(f'"app" "{PASSWORD}"\n')
        (self.folder / "pgbouncer.ini").write_text(
            f"[databases]\n* = host=127.0.0.1 port={self.port}\n"
            f"[pgbouncer]\nlisten_addr=127.0.0.1\nlisten_port={port}\nunix_socket_dir=\n"
            "auth_type=scram-sha-256\nauth_file=users\npool_mode=transaction\ndefault_pool_size=2\n"
            "server_round_robin=1\nserver_reset_query_always=1\n"
        )
        command = [program("pgbouncer"), "--quiet", "pgbouncer.ini"]
        with subprocess.Popen(command, cwd=self.folder, user=OWNER, group=OWNER) as pooler:
            try:
                wait_until(lambda: is_listening(port))
                yield port
            finally:
                pooler.kill()


@contextmanager
def running_postgres() -> Iterator[Postgres]:
    with tempfile.TemporaryDirectory() as folder:
        if OWNER:
            os.chown(folder, OWNER, OWNER)
        postgres = Postgres(Path(folder))
        postgres.start()
        try:
            yield postgres
        finally:
            postgres.crash()


class Service:
    def __init__(self, data: Path) -> None:
        self.data, self.port = data, free_port()
        self.url = f"http://127.0.0.1:{self.port}"

    def start(self) -> None:
        command = [BINARY, "serve", "--listen", f"127.0.0.1:{self.port}", "--data", str(self.data)]
        settings = {"INDELIBLE_ROOT_KEY": ROOT_KEY, "AWS_EC2_METADATA_DISABLED": "true"}
        self.process = subprocess.Popen(command, env=os.environ | settings, stdout=subprocess.PIPE, text=True)
        assert self.process.stdout and "listening" in self.process.stdout.readline()

    def kill(self) -> None:
        self.process.kill()
        self.process.communicate()

    def run(self, *arguments: str, tenant: str = "") -> list[Any]:
        """The objects that the command prints, with the root key."""
        settings = {"INDELIBLE_URL": self.url, "INDELIBLE_KEY": ROOT_KEY, "INDELIBLE_TENANT": tenant}
        printed = subprocess.check_output([BINARY, "--json", *arguments], env=os.environ | settings, timeout=120)
        return [json.loads(line) for line in printed.splitlines()]

    def key(self, *flags: str, tenant: str = "") -> str:
        return str(self.run("key", "create", "relay", *flags, tenant=tenant)[0]["secret"])

    def size(self, tenant: str) -> int:
        headers = {"Authorization": f"Bearer {ROOT_KEY}", "X-Tenant": tenant}
        with HTTP.open(urllib.request.Request(f"{self.url}/v1/audit/head", headers=headers)) as reply:
            return int(json.load(reply)["size"])


@contextmanager
def running_service() -> Iterator[Service]:
    with tempfile.TemporaryDirectory() as folder:
        service = Service(Path(folder))
        service.start()
        try:
            yield service
        finally:
            service.kill()
