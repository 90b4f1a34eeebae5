"""Each committed row arrives once, and a transaction's rows arrive in order."""

import random
import signal
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest
from application import Application, numbered
from gateway import Gateway, Reply, Request, problem
from servers import Postgres, Service, running_service, wait_until


def kill_a_relay_at_its_request(app: Application, gateway: Gateway, *, is_recorded: bool = True) -> None:
    is_dead = threading.Event()

    def kill(request: Request) -> Reply:
        if is_recorded:
            request.forward()
        wait_until(lambda: app.relays)
        app.relays[-1].kill()
        is_dead.set()
        return problem(502, "lost")

    gateway.on_record = kill
    app.relay()
    assert is_dead.wait(60)
    gateway.on_record = Request.forward


def test_a_late_commit_arrives_and_a_rollback_never(app: Application) -> None:
    app.relay()
    with psycopg.connect(app.url) as late, psycopg.connect(app.url) as undone:
        app.insert_numbered(range(1, 3), through=late)
        app.insert_numbered(range(90, 93), through=undone)
        app.insert(numbered(0))
        app.insert_numbered(range(3, 5), through=late)
        app.drain()
        assert app.numbers() == [0]
        undone.rollback()
    app.drain()
    assert app.numbers() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("is_recorded", [True, False])
def test_a_killed_relays_batch_is_repeated_without_the_rows_that_committed_since(
    app: Application, gateway: Gateway, is_recorded: bool
) -> None:
    with psycopg.connect(app.url) as late:
        app.insert_numbered(range(3, 5), through=late)
        app.insert_numbered(range(3))
        kill_a_relay_at_its_request(app, gateway, is_recorded=is_recorded)
    assert (app.waiting(), len(app.numbers())) == (5, 3 if is_recorded else 0)
    app.relay()
    app.drain()
    assert app.numbers() == [0, 1, 2, 3, 4]


def test_two_relays_that_are_killed_at_random_while_transactions_interleave(app: Application) -> None:
    def write(writer: int) -> list[list[int]]:
        dice, committed = random.Random(writer), []
        with psycopg.connect(app.url) as connection:
            for transaction in range(25):
                first = writer * 1_000_000 + transaction * 10_000
                numbers = range(first, first + (1_200 if transaction == 5 * writer else dice.randint(2, 20)))
                for half in (numbers[: len(numbers) // 2], numbers[len(numbers) // 2 :]):
                    app.insert_numbered(half, through=connection)
                    time.sleep(dice.random() / 5)
                if transaction % 7 == 6:
                    connection.rollback()
                else:
                    connection.commit()
                    committed.append(list(numbers))
        return committed

    dice, relays = random.Random(1), [app.relay(), app.relay()]
    with ThreadPoolExecutor() as pool:
        writers = [pool.submit(write, writer) for writer in range(4)]
        while not all(writer.done() for writer in writers):
            time.sleep(dice.random() / 4)
            relays.pop(dice.randrange(2)).kill()
            relays.append(app.relay())
    app.drain()
    transactions, arrived = [numbers for writer in writers for numbers in writer.result()], app.numbers()
    assert sorted(arrived) == sorted(n for numbers in transactions for n in numbers)
    for numbers in transactions:
        assert [n for n in arrived if numbers[0] <= n <= numbers[-1]] == numbers


def test_a_frozen_relay_holds_up_nothing_and_repeats_nothing_when_it_wakes(app: Application, gateway: Gateway) -> None:
    frozen, may_go_on, has_gone_on = app.relay(), threading.Event(), threading.Event()

    def freeze(request: Request) -> Reply:
        gateway.on_record = Request.forward
        frozen.process.send_signal(signal.SIGSTOP)
        may_go_on.wait(60)
        reply = request.forward()
        has_gone_on.set()
        return reply

    gateway.on_record = freeze
    app.insert_numbered(range(1_100))
    wait_until(lambda: gateway.requests)
    other = app.relay()
    app.drain()
    other.kill()
    app.insert_numbered(range(1_100, 1_110))
    may_go_on.set()
    assert has_gone_on.wait(60)
    frozen.process.send_signal(signal.SIGCONT)
    app.drain()
    assert app.numbers() == list(range(1_110))


def test_a_transaction_of_many_megabytes_keeps_its_order(app: Application) -> None:
    app.insert(*(numbered(n, after="x" * 200_000) for n in range(24)))
    app.relay()
    app.drain()
    assert app.numbers() == list(range(24))


def test_a_queued_batch_is_not_overtaken(app: Application, gateway: Gateway) -> None:
    sizes, statuses, start = [], [], app.service.size(app.tenant)

    def queue(request: Request) -> Reply:
        sizes.append(app.service.size(app.tenant) - start)
        request.headers["prefer"] = "respond-async"
        reply = request.forward()
        statuses.append(reply.status)
        return reply

    gateway.on_record = queue
    app.insert_numbered(range(2_010))
    app.relay()
    app.drain()
    assert (statuses[0], sorted(set(sizes))) == (202, [0, 1_000, 2_000])
    assert app.numbers() == list(range(2_010))


def test_equal_rows_of_a_recreated_table_and_of_another_database_are_other_events(
    app: Application, postgres: Postgres, service: Service, key: str
) -> None:
    def insert_the_same_row(into: Application) -> None:
        sql = "insert into indelible_outbox (tenant, event, created_at) values (%s, %s, '2026-01-05') returning id"
        assert into.connection.execute(sql, [app.tenant, numbered(7)]).fetchall() == [(1,)]
        into.drain()

    app.relay()
    insert_the_same_row(app)
    app.connection.execute("drop table indelible_outbox")
    app.create_table()
    insert_the_same_row(app)
    with Application(postgres, service, key) as other:
        other.relay()
        insert_the_same_row(other)
    assert app.numbers() == [7, 7, 7]


def test_a_recorded_batch_that_the_service_now_refuses_is_not_sent_again(app: Application, gateway: Gateway) -> None:
    future_tenant = f"org_{uuid.uuid4().hex}"
    app.insert(numbered(0), numbered(1, org_id=future_tenant), numbered(2))
    kill_a_relay_at_its_request(app, gateway)
    app.new_tenant(future_tenant)
    assert gateway.requests[0].forward().status == 400
    app.relay()
    app.drain()
    assert (app.numbers(), app.objects("refused")) == ([0, 1, 2], [])


def test_a_restored_batch_keeps_the_row_that_had_been_set_aside(app: Application, gateway: Gateway) -> None:
    app.insert(numbered(0), numbered(1, category="none"), numbered(2))
    kill_a_relay_at_its_request(app, gateway, is_recorded=False)
    columns = "tenant, event, created_at, batch, batch_key, batched_at"
    app.connection.execute("create table backup as table indelible_outbox")
    app.relay()
    app.drain()
    app.connection.execute(
        f"delete from indelible_outbox; insert into indelible_outbox ({columns}) select {columns} from backup"
    )
    app.drain()
    assert (app.numbers(), len(app.objects("refused"))) == ([0, 2], 1)


def test_a_batch_is_recognised_after_the_services_secret_is_replaced(postgres: Postgres) -> None:
    with (
        running_service() as service,
        Application(postgres, service, service.key("--role", "ingest", "--service")) as app,
        Gateway(service.url) as gateway,
    ):
        app.settings["INDELIBLE_URL"] = gateway.url
        app.insert_numbered(range(3))
        kill_a_relay_at_its_request(app, gateway)
        service.kill()
        next(service.data.rglob("mac-key")).unlink()
        service.start()
        assert gateway.requests[0].forward().status == 409
        app.relay()
        app.drain()
        assert (app.numbers(), app.objects("refused")) == ([0, 1, 2], [])


def test_a_key_that_stays_taken_without_receipts_is_left_to_a_person(app: Application, gateway: Gateway) -> None:
    gateway.on_record = lambda _: problem(409, "idempotency_key_reused")
    app.insert(numbered(0))
    app.relay().wait_to_print("idempotency_key_reused")
    assert app.waiting() == 1
    app.connection.execute("update indelible_outbox set batched_at = now() - interval '16 minutes'")
    app.drain()
    assert "may be in the log already" in app.objects("refused")[0]["refusal"]


def test_a_batch_older_than_the_services_memory_is_sent_with_a_warning(app: Application, gateway: Gateway) -> None:
    app.insert(numbered(0))
    kill_a_relay_at_its_request(app, gateway, is_recorded=False)
    app.connection.execute("update indelible_outbox set batched_at = now() - interval '31 days'")
    app.relay().wait_to_print("over 30 days ago")
    app.drain()
    assert app.numbers() == [0]


def test_a_database_that_commits_without_syncing_crashes_after_the_service_has_recorded(
    app: Application, gateway: Gateway, postgres: Postgres
) -> None:
    app.connection.execute(f"alter database {app.database} set synchronous_commit = off")
    is_back = threading.Event()

    def crash(request: Request) -> Reply:
        gateway.on_record = Request.forward
        postgres.crash()
        reply = request.forward()
        wait_until(lambda: "still trying" in relay.printed())
        postgres.start()
        is_back.set()
        return Reply(502, reply.body)

    gateway.on_record = crash
    app.insert_numbered(range(3))
    relay = app.relay()
    assert is_back.wait(60)
    app.reconnect()
    app.drain()
    assert app.numbers() == [0, 1, 2]
