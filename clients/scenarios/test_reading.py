"""Searches, lists, viewer tokens and the helper for tests."""

from drivers import raises
from proxy import answer, forward, lose_reply
from values import events, numbered, sample


def test_a_search_follows_its_cursors(client, proxy, tenant):
    tenant.call("POST", "/v1/audit/events", events(*numbered(7), "a&b=c +é"))
    proxy.script += [forward, lose_reply]
    query = {"action": [*numbered(5), "a&b=c +é"], "order": "asc", "limit": 2, "include_archived": False}
    found = client.events(query=query | {"from": sample("time"), "project": None})
    assert found == [record for record in tenant.records() if record["action"] in query["action"]]
    assert len(found) == 6


def test_an_empty_page_is_not_the_end(client, proxy):
    proxy.script += [answer(200, {"data": [], "next_cursor": "a"}), answer(200, {"data": [{"seq": 1}]})]
    assert client.events(query={}) == [{"seq": 1}]
    assert proxy.requests[1].path.endswith("?cursor=a")


def test_a_cursor_that_stands_still_is_an_error(client, proxy):
    proxy.usual = answer(200, {"data": [], "next_cursor": "a"})
    with raises("ProtocolError", "does not advance"):
        client.events(query={})


def test_a_search_that_met_damage_does_not_pass_for_whole(client, proxy):
    damage = [{"first_seq": 4, "last_seq": 9}]
    proxy.script += [answer(200, {"data": [], "next_cursor": "a", "unreadable": damage}), answer(200, {"data": []})]
    with raises("UnreadableError", "4 to 9") as caught:
        client.events(query={})
    assert (caught.value.ranges, len(proxy.requests)) == (damage, 2)


def test_any_list_can_be_paged(client, tenant):
    tenant.new_key(role="reader")
    pages = client.pages(path="/v1/keys", query={"limit": 1})
    assert [key["role"] for page in pages for key in page] in (["admin", "reader"], ["reader", "admin"])
    assert len(pages) > 1


def test_a_viewer_token_reads_and_does_not_write(client, proxy, tenant):
    client.record(event={"action": "doc.approved"})
    made = client.viewer_token(user_id="ada", role="reader", expires_in=60)
    assert made["token"] in made["url"]
    client.connect(url=proxy.url, key=made["token"])
    assert client.events(query={"action": ["doc.approved"]}) == tenant.records()
    with raises("DeniedError"):
        client.record(event={"action": "doc.approved"})


def test_a_watch_sees_what_was_recorded_after_it_started(client, tenant):
    client.record(event={"action": "doc.approved"})
    client.start_watch()
    assert client.watched(action="doc.approved") == [[], 0, None]
    client.record_all(events=events("doc.approved", "doc.approved", "doc.shared"))
    records = tenant.records()
    assert client.watched(action="doc.approved") == [records[1:], 2, records[2]]
