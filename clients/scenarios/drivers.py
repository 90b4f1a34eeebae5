"""Each client runs in a process of its own, behind a driver that takes the same requests in both languages."""

import json
import os
import select
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

PATIENCE = 30


def installed(language):
    """The folder outside the checkout in which .ci/clients has installed the package, beside a copy of its driver."""
    return Path(os.environ["INDELIBLE_INSTALLED"]) / language


class Failure(Exception):
    """An error that the client raised."""

    def __init__(self, fields):
        super().__init__(fields)
        self.__dict__.update(fields)


@contextmanager
def raises(name, text=""):
    with pytest.raises(Failure) as caught:
        yield caught
    assert caught.value.name == name
    assert text in caught.value.message


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return result


class Driver:
    def __init__(self, language, **settings):
        command = ["node", "driver.js"] if language == "node" else [sys.executable, "driver.py"]
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("INDELIBLE_")}
        self.process = subprocess.Popen(
            command,
            cwd=installed(language),
            env=inherited | {"PYTHONPATH": "site-packages"} | settings,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.__exit__(None, None, None)

    def __getattr__(self, operation):
        def call(**options):
            self.process.stdin.write(json.dumps([operation, options]).encode() + b"\n")
            self.process.stdin.flush()
            assert select.select([self.process.stdout], [], [], PATIENCE)[0], f"{operation} did not return"
            reply = json.loads(self.process.stdout.readline())
            if "error" in reply:
                raise Failure(reply["error"])
            return reply["value"]

        return call

    def counts(self):
        """Those of the buffer's counts that are not 0."""
        return {name: count for name, count in self.stats().items() if count and name != "last_error"}

    def end(self):
        """Lets the program come to its own end, and gives the warnings that the client has made."""
        printed, _ = self.process.communicate(timeout=PATIENCE)
        assert self.process.returncode == 0
        return printed.decode().strip()
