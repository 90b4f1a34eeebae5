from collections.abc import Iterator

import pytest
from application import Application
from gateway import Gateway
from servers import Postgres, Service, running_postgres, running_service


@pytest.fixture(scope="session")
def postgres() -> Iterator[Postgres]:
    with running_postgres() as postgres:
        yield postgres


@pytest.fixture(scope="session")
def service() -> Iterator[Service]:
    with running_service() as service:
        yield service


@pytest.fixture(scope="session")
def key(service: Service) -> str:
    return service.key("--role", "ingest", "--service")


@pytest.fixture
def app(postgres: Postgres, service: Service, key: str) -> Iterator[Application]:
    with Application(postgres, service, key) as app:
        yield app


@pytest.fixture
def gateway(app: Application) -> Iterator[Gateway]:
    """The application's relays go through it."""
    with Gateway(app.service.url) as gateway:
        app.settings["INDELIBLE_URL"] = gateway.url
        yield gateway
