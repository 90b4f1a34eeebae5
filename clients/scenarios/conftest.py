"""A real `indelible serve` and a real PostgreSQL on loopback, and each client in turn. .ci/clients runs these."""

import json
import os
import socket
import subprocess
import tempfile
import uuid
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path

import psycopg
import pytest
from drivers import Driver
from proxy import Proxy

ROOT_KEY = "root-key-for-client-scenarios"
BINARY = os.environ.get("INDELIBLE_BIN", "indelible")
# PostgreSQL refuses to run as root.
NOBODY = 65_534


class Tenant:
    """A new tenant, seen without the client under test."""

    root_key = ROOT_KEY

    def __init__(self, url):
        self.url, self.id = url, f"org_{uuid.uuid4().hex}"
        self.call("POST", "/v1/tenants", {"id": self.id})
        self.key = self.new_key(role="admin")
        self.first_seq = self.call("GET", "/v1/audit/head")["size"]

    def call(self, method, path, body=None, key=ROOT_KEY):
        text = body if body is None or isinstance(body, str) else json.dumps(body)
        with closing(HTTPConnection(self.url.removeprefix("http://"), timeout=30)) as connection:
            connection.request(method, path, text, {"Authorization": f"Bearer {key}", "X-Tenant": self.id})
            response = connection.getresponse()
            reply = json.load(response)
            assert response.status < 300, reply
            return reply

    def new_key(self, **settings):
        return self.call("POST", "/v1/keys", {"name": "scenario", **settings})["secret"]

    def records(self):
        """The application's own, in chain order."""
        records, query = [], f"/v1/audit/events?from_seq={self.first_seq}&limit=1000"
        page = self.call("GET", query)
        while records.extend(page["data"]) or page.get("next_cursor"):
            page = self.call("GET", f"{query}&cursor={page['next_cursor']}")
        return [record for record in records if not record["action"].startswith("indelible.")]

    def actions(self):
        return [record["action"] for record in self.records()]


@pytest.fixture(scope="session")
def server_url(tmp_path_factory):
    command = [BINARY, "serve", "--listen", "127.0.0.1:0", "--data", str(tmp_path_factory.mktemp("data"))]
    command.append("--allow-private-destinations")
    settings = {"INDELIBLE_ROOT_KEY": ROOT_KEY, "AWS_EC2_METADATA_DISABLED": "true"}
    with subprocess.Popen(command, env=os.environ | settings, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield next(word for word in server.stdout.readline().split() if word.startswith("http://"))
        finally:
            server.kill()


@pytest.fixture
def tenant(server_url):
    return Tenant(server_url)


@pytest.fixture
def other_tenant(server_url):
    return Tenant(server_url)


@pytest.fixture
def proxy(server_url):
    with Proxy(server_url) as proxy:
        yield proxy


@pytest.fixture(params=["node", "python"])
def language(request):
    return request.param


@pytest.fixture
def client(language, proxy, tenant):
    """Connected through the proxy, with the tenant's own key."""
    with Driver(language) as driver:
        driver.connect(url=proxy.url, key=tenant.key)
        yield driver


@pytest.fixture(scope="session")
def postgres_url():
    programs = max(Path("/usr/lib/postgresql").glob("*/bin/initdb")).parent
    with tempfile.TemporaryDirectory() as folder:
        owner = {"user": NOBODY, "group": NOBODY} if os.geteuid() == 0 else {}
        if owner:
            os.chown(folder, NOBODY, NOBODY)

        def run(name, *arguments):
            subprocess.run([programs / name, "-D", "data", *arguments], cwd=folder, check=True, **owner)

        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        options = f"-p {port} -c listen_addresses=127.0.0.1 -c unix_socket_directories= -c fsync=off"
        run("initdb", "-U", "app", "-A", "trust", "-E", "UTF8", "--locale", "C", "--no-sync")
        run("pg_ctl", "-w", "-o", options, "-l", "log", "start")
        try:
            yield f"postgresql://app@127.0.0.1:{port}"
        finally:
            run("pg_ctl", "-w", "-m", "immediate", "stop")


@pytest.fixture
def database(request, postgres_url):
    """A connection to a new database with the outbox and one table of the application's. Its `url` is for others."""
    name, encoding = f"app_{uuid.uuid4().hex}", getattr(request, "param", "UTF8")
    with psycopg.connect(f"{postgres_url}/postgres", autocommit=True) as server:
        server.execute(f"CREATE DATABASE {name} ENCODING '{encoding}' TEMPLATE template0")
    with psycopg.connect(f"{postgres_url}/{name}", autocommit=True) as connection:
        connection.execute(subprocess.check_output([BINARY, "outbox", "schema"], text=True))
        connection.execute("CREATE TABLE docs (id integer)")
        connection.url = f"{postgres_url}/{name}"
        yield connection
