"""Where requests go, and as whom."""

import ssl
import subprocess

import pytest
from drivers import PATIENCE, Driver, raises
from proxy import Proxy, close_afterwards, lose_reply, problem
from values import events

[EVENT] = events("doc.approved")


def test_the_environment_gives_the_url_and_key(language, proxy, tenant):
    with Driver(language, INDELIBLE_URL=f"{proxy.url}/stage/", INDELIBLE_KEY=f"{tenant.key}\n") as client:
        assert tenant.key not in client.connect()
        client.record(event=EVENT)
    assert (proxy.requests[0].path, tenant.actions()) == ("/stage/v1/audit/events", ["doc.approved"])


def test_bad_settings_are_refused_at_once(client, proxy):
    good = {"url": proxy.url, "key": "secret"}
    for settings, cause in [
        ({"key": "secret"}, "INDELIBLE_URL"),
        ({"url": proxy.url}, "INDELIBLE_KEY"),
        (good | {"url": proxy.url.removeprefix("http://")}, "http://"),
        (good | {"url": f"{proxy.url}?a=1"}, "no query"),
        (good | {"key": "sec\nret"}, "character"),
        (good | {"tenant": ""}, "tenant"),
    ]:
        with raises("UsageError", cause):
            client.connect(**settings)
    with raises("UsageError", "tenant"):
        client.with_tenant(tenant=None)


def test_the_root_key_reaches_the_tenant_that_it_names(client, proxy, tenant, other_tenant):
    client.connect(url=proxy.url, key=tenant.root_key, tenant=tenant.id)
    client.with_tenant(tenant=other_tenant.id)
    client.record(event=EVENT)
    assert (tenant.actions(), other_tenant.actions()) == ([], ["doc.approved"])


def test_a_name_cannot_lead_to_another_route(client, proxy):
    for name in ["", ".", ".."]:
        with raises("UsageError", "path"):
            client.request(method="GET", path="/v1/audit/holds/", name=name)
    with raises("NotFoundError"):
        client.request(method="GET", path="/v1/audit/policies/", name="../head?é")
    assert [request.path for request in proxy.requests] == ["/v1/audit/policies/..%2Fhead%3F%C3%A9"]


def test_a_write_without_an_idempotency_key_is_repeated_only_after_a_429(client, proxy, tenant):
    proxy.script += [problem(429, "rate_limited"), lose_reply]
    with raises("TransportError"):
        client.request(method="POST", path="/v1/keys", body={"name": "once", "role": "reader"})
    assert [key["name"] for key in tenant.call("GET", "/v1/keys")["data"]].count("once") == 1


@pytest.mark.parametrize("language", ["python"])
def test_a_connection_is_reused_until_the_server_closes_it(client, proxy, tenant):
    client.record(event=EVENT)
    proxy.script.append(close_afterwards)
    client.record(event=EVENT)
    assert proxy.has_closed.wait(PATIENCE)
    client.viewer_token(user_id="ada")
    first, second, third = (request.peer for request in proxy.requests)
    assert first == second != third


def test_https_needs_a_trusted_certificate(language, tenant, tmp_path):
    certificate, key = tmp_path / "certificate.pem", tmp_path / "key.pem"
    request = "openssl req -x509 -newkey ed25519 -nodes -subj /CN=scenario -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-out", certificate, "-keyout", key], check=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    with Proxy(tenant.url, tls) as proxy:
        with Driver(language) as client, raises("TransportError", "certificate"):
            client.connect(url=proxy.url, key=tenant.key, attempts=1)
            client.record(event=EVENT)
        with Driver(language, NODE_EXTRA_CA_CERTS=certificate, SSL_CERT_FILE=certificate) as client:
            client.connect(url=proxy.url, key=tenant.key)
            client.record(event=EVENT)
    assert tenant.actions() == ["doc.approved"]
