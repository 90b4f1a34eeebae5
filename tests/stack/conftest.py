"""A test that takes `root` or `tenant` runs twice, against `indelible serve` and against the stack."""

import os
import secrets
from collections.abc import Iterator

import pytest
from api import Api
from processes import free_port, indelible, listening
from stack import Release, Stack, bundled, deployed


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    items.sort(key=lambda item: mark.args[0] if (mark := item.get_closest_marker("last")) else -1)


@pytest.fixture(scope="session")
def served(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Api]:
    folder, port, key = tmp_path_factory.mktemp("serve"), free_port(), secrets.token_hex(24)
    command = [str(indelible()), "serve", "--data", str(folder / "data"), "--listen", f"127.0.0.1:{port}"]
    with listening([*command, "--tick", "2"], port, {**os.environ, "INDELIBLE_ROOT_KEY": key}, folder / "log"):
        yield Api(f"http://127.0.0.1:{port}", key)


@pytest.fixture(scope="session")
def bundle(tmp_path_factory: pytest.TempPathFactory) -> Release:
    return bundled(tmp_path_factory.mktemp("bundle"))


@pytest.fixture(scope="session")
def stack(tmp_path_factory: pytest.TempPathFactory, bundle: Release) -> Iterator[Stack]:
    with deployed(tmp_path_factory.mktemp("stack"), bundle) as running:
        yield running


@pytest.fixture(params=["serve", "aws"])
def root(request: pytest.FixtureRequest) -> Api:
    api: Api = request.getfixturevalue("served") if request.param == "serve" else request.getfixturevalue("stack").root
    return api


@pytest.fixture
def tenant(root: Api) -> Api:
    """The root key, naming a new tenant."""
    return root.new_tenant()
