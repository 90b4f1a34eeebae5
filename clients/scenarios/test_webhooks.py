"""Checking what a real forwarder sends."""

import base64
import os

import pytest
from drivers import eventually, raises
from proxy import answer


def new_secret():
    return "whsec_" + base64.b64encode(os.urandom(32)).decode()


class Hook:
    """A forwarder of the category `data` that sends to the proxy."""

    def __init__(self, tenant, proxy):
        self.tenant, self.proxy, self.secret = tenant, proxy, new_secret()
        proxy.usual = answer(200)
        settings = {"name": "hook", "kind": "webhook", "url": proxy.url, "secret": self.secret, "categories": ["data"]}
        self.path = "/v1/audit/forwarders/" + tenant.call("POST", "/v1/audit/forwarders", settings)["id"]

    def received(self, is_wanted):
        request = eventually(lambda: next(filter(is_wanted, self.proxy.requests), None))
        return {"secret": self.secret, "body": request.body.decode(), "headers": dict(request.headers)}

    def deliver(self, action):
        self.tenant.call("POST", "/v1/audit/events", [{"action": "user.login"}, {"action": action}])
        return self.received(lambda request: action.encode() in request.body)


@pytest.fixture
def hook(tenant, proxy):
    hook = Hook(tenant, proxy)
    yield hook
    tenant.call("PATCH", hook.path, {"enabled": False})


def test_a_delivery_is_accepted_and_nothing_else_is(client, hook, tenant):
    real = hook.deliver("café.😀")
    headers = real["headers"]
    delivery = client.webhook(**real | {"headers": {name.title(): value for name, value in headers.items()}})
    assert (delivery["id"], delivery["kind"], delivery["tenant"]) == (headers["webhook-id"], "live", tenant.id)
    assert delivery["events"][-1] == tenant.records()[-1]

    sent_at = int(headers["webhook-timestamp"])
    assert client.webhook(**real, now=sent_at + 300) == delivery
    for change, cause in [
        ({"body": real["body"] + " "}, "no signature"),
        ({"secret": new_secret()}, "no signature"),
        ({"headers": headers | {"webhook-id": "msg_other"}}, "no signature"),
        ({"headers": headers | {"webhook-timestamp": str(sent_at + 1)}}, "no signature"),
        ({"headers": headers | {"webhook-signature": "v1, v1,é"}}, "no signature"),
        ({"headers": headers | {"indelible-delivery": "other"}}, "indelible-delivery"),
        ({"headers": {}}, "missing"),
        ({"now": sent_at + 301}, "time"),
        ({"now": sent_at - 301}, "time"),
    ]:
        with raises("WebhookError", cause):
            client.webhook(**real | change)
    for mistake in [{"secret": ""}, {"secret": "whsec_"}, {"secret": None}, {"body": {"already": "parsed"}}]:
        with raises("UsageError"):
            client.webhook(**real | mistake)


def test_both_secrets_work_during_a_rotation(client, hook, tenant):
    secret = new_secret()
    tenant.call("PATCH", hook.path, {"secret": secret})
    real = hook.deliver("doc.approved")
    assert client.webhook(**real) == client.webhook(**real | {"secret": secret})


def test_the_sequence_shows_gaps_and_repeats_but_not_filtered_events(client, hook, tenant):
    first, second, third = (hook.deliver(f"doc.n{number}") for number in range(3))
    one = client.webhook(**first)
    two = client.webhook(**second, next_seq=one["next_seq"])
    assert (one["status"], two["status"], two["next_seq"]) == ("next", "next", tenant.records()[3]["seq"] + 1)

    repeat = client.webhook(**first, next_seq=two["next_seq"])
    assert (repeat["status"], repeat["next_seq"]) == ("repeat", two["next_seq"])

    # The header is not signed, so it must not be able to hide a gap.
    third["headers"]["indelible-sequence"] = f"{one['next_seq']}-999"
    gap = client.webhook(**third, next_seq=one["next_seq"])
    assert (gap["status"], gap["missing"]) == ("gap", [two["first_seq"], two["last_seq"]])
    assert gap["next_seq"] == tenant.records()[-1]["seq"] + 1

    tenant.call("POST", f"{hook.path}/test", {})
    test = client.webhook(**hook.received(lambda request: request.headers["indelible-delivery"] == "test"), next_seq=3)
    assert (test["kind"], test["status"], test["next_seq"]) == ("test", "unordered", 3)
