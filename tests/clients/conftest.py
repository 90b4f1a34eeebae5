"""A real `indelible serve` on loopback, and a fresh tenant in it for each test."""

import json
import os
import subprocess
import uuid
from dataclasses import dataclass

import pytest

ROOT_KEY = "root-key-for-client-tests"
BINARY = os.environ.get("INDELIBLE_BIN", "indelible")


@dataclass
class Tenant:
    url: str
    id: str

    def printed(self, *arguments):
        """Runs the command with the root key."""
        settings = {"INDELIBLE_URL": self.url, "INDELIBLE_KEY": ROOT_KEY, "INDELIBLE_TENANT": self.id}
        return subprocess.check_output([BINARY, *arguments], env=os.environ | settings, timeout=120, encoding="utf-8")

    def run(self, *arguments):
        """The objects that the command prints."""
        return [json.loads(line) for line in self.printed("--json", *arguments).splitlines()]

    def key(self, role, *flags):
        return self.run("key", "create", "client", "--role", role, *flags)[0]["secret"]


@pytest.fixture(scope="session")
def server_url(tmp_path_factory):
    command = [BINARY, "serve", "--listen", "127.0.0.1:0", "--data", str(tmp_path_factory.mktemp("data"))]
    command.append("--allow-private-destinations")
    settings = {"INDELIBLE_ROOT_KEY": ROOT_KEY, "AWS_EC2_METADATA_DISABLED": "true"}
    with subprocess.Popen(command, env=os.environ | settings, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout
            yield next(word for word in server.stdout.readline().split() if word.startswith("http://"))
        finally:
            server.kill()


@pytest.fixture
def tenant(server_url):
    tenant = Tenant(server_url, f"org_{uuid.uuid4().hex}")
    tenant.run("tenant", "create", tenant.id)
    return tenant
