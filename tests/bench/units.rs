//! What an event costs over its whole life: capacity units as the engine reports them, and a bill modelled from them.

use std::time::Duration;

use indelible_tests::{Call, Service, World, realistic_event};
use serde_json::Value;

use crate::Report;

/// US dollars, at us-east-1's list prices.
const WRITE_UNIT: f64 = 0.625e-6;
const READ_UNIT: f64 = 0.125e-6;
const S3_WRITE_OR_LIST: f64 = 5e-6;
const S3_READ: f64 = 0.4e-6;
const S3_BYTE_MONTH: f64 = 0.023e-9;
/// With point-in-time recovery.
const TABLE_BYTE_MONTH: f64 = 0.45e-9;
const QUEUE_MESSAGE: f64 = 3.0 * 0.4e-6;
const KEY_CALL: f64 = 15e-6;
/// API Gateway's price and Lambda's for a request, and Lambda's for a second at 1 GB.
const REQUEST: f64 = 1.2e-6;
pub const FUNCTION_SECOND: f64 = 16.67e-6;
/// Assumed: seconds for a request, and for each of its events; and a job's seconds for an event that it reads.
const SECONDS: (f64, f64, f64) = (0.025, 0.000_1, 0.000_02);
/// Bytes that DynamoDB adds to each item, and the months for which a request's record is kept.
const ITEM_OVERHEAD: usize = 100;
const REQUEST_RECORD_MONTHS: f64 = 1.0;
const WEEKS: f64 = 52.0;

/// What some calls came to.
#[derive(Clone, Copy, Default)]
pub struct Usage {
    pub calls: usize,
    pub messages: usize,
    write_units: f64,
    read_units: f64,
    other_calls: usize,
    pub dollars: f64,
}

/// Of the calls since the last time.
pub fn usage(world: &World) -> Usage {
    let add = |mut sum: Usage, call: Call| {
        *(if call.is_write() { &mut sum.write_units } else { &mut sum.read_units }) += call.capacity_units;
        (sum.calls, sum.messages) = (sum.calls + 1, sum.messages + usize::from(call.service == Service::Queues));
        sum.other_calls += usize::from(call.service != Service::Table);
        sum.dollars += match (call.service, call.operation.as_str()) {
            (Service::Table, _) => call.capacity_units * if call.is_write() { WRITE_UNIT } else { READ_UNIT },
            (Service::Data | Service::Pins, "get" | "get_range") => S3_READ,
            (Service::Data | Service::Pins, _) => S3_WRITE_OR_LIST,
            (Service::Queues, _) => QUEUE_MESSAGE,
            (Service::Keys, "sign") => KEY_CALL,
            (Service::Keys, _) => 0.0,
        };
        sum
    };
    world.faults.take_calls().into_iter().fold(Usage::default(), add)
}

pub async fn run(report: &Report) {
    // Enough for a segment of the largest size, and for one that is merged once.
    whole_life(report, ("in batches of 90", 90, 66_600), (1.0, 1.0)).await;
    whole_life(report, ("alone", 1, 16_500), (7.5, 6.5)).await;
    idle(report).await;
}

async fn whole_life(
    report: &Report,
    (way, batch, events): (&str, usize, usize),
    (most_units, most_dollars): (f64, f64),
) {
    let world = World::new().await;
    let api = world.tenant("acme").await;
    let instances = [api.at(&world.instance()), api.at(&world.instance())];
    world.faults.measure_capacity();
    usage(&world);
    for (first, instance) in (0..events).step_by(batch).zip(instances.iter().cycle()) {
        instance.record((first..first + batch).map(realistic_event).collect::<Value>()).await;
        world.clock.advance(Duration::from_millis(100));
        world.drain().await;
    }
    let recording = usage(&world);
    let bytes_of = |item: &indelible_platform::table::Item| {
        let value = |name: &String| item.bytes(name).or(item.text(name).map(str::as_bytes)).map_or(8, <[u8]>::len);
        item.0.keys().map(|name| name.len() + value(name)).sum::<usize>() + ITEM_OVERHEAD
    };
    let items = world.items().await;
    let passing: usize = items.iter().filter(|item| item.0.contains_key("expires")).map(bytes_of).sum();

    world.clock.advance_days(91);
    for _ in 0..3 {
        world.tick().await;
    }
    let archiving = usage(&world);
    let staying: usize = world.items().await.iter().filter(|item| !item.0.contains_key("expires")).map(bytes_of).sum();
    api.at(&world.instance()).assert_verified().await;
    let check = usage(&world);
    assert!(api.get("/v1/audit/retention/status").await.expect(200)["archived_before"].as_u64() > Some(events as u64));

    let each = (recording.write_units + archiving.write_units) / events as f64;
    report.figure(
        &format!("Write units an event over its whole life, {way}, two instances taking turns"),
        format!("{each:.2}"),
        format!(
            "{:.2} read units, without the weekly checks",
            (recording.read_units + archiving.read_units) / events as f64
        ),
        Some((&format!("{most_units}"), each <= most_units)),
    );
    let objects: usize =
        [&world.data, &world.pins].iter().flat_map(|bucket| bucket.under("")).map(|one| one.1.len()).sum();
    let (requests, events) = ((events / batch) as f64, events as f64);
    let parts = [
        ("calls to record, pin and seal", recording.dollars + archiving.dollars),
        ("API Gateway and Lambda", requests * REQUEST + FUNCTION_SECOND * (requests * SECONDS.0 + events * SECONDS.1)),
        ("weekly checks", WEEKS * (check.dollars + events * SECONDS.2 * FUNCTION_SECOND)),
        ("the table", TABLE_BYTE_MONTH * (passing as f64 * REQUEST_RECORD_MONTHS + staying as f64 * 12.0)),
        ("the buckets", S3_BYTE_MONTH * objects as f64 * 12.0),
    ]
    .map(|(part, dollars)| (part, dollars * 1e6 / events));
    let sum: f64 = parts.iter().map(|part| part.1).sum();
    report.figure(
        &format!("Modelled: a million events kept for a year, {way}"),
        format!("${sum:.2}"),
        parts.map(|(part, dollars)| format!("{part} ${dollars:.2}")).join("; "),
        Some((&format!("${most_dollars:.2}"), sum <= most_dollars)),
    );
}

async fn idle(report: &Report) {
    let world = World::new().await;
    world.tenant("acme").await.fill(100).await;
    world.faults.measure_capacity();
    let mut last = Usage::default();
    for _ in 0..3 {
        world.clock.advance(Duration::from_mins(5));
        world.tick().await;
        last = usage(&world);
    }
    report.figure(
        "One tick of every schedule, idle",
        format!(
            "{:.0} write and {:.0} read units, {} other calls",
            last.write_units, last.read_units, last.other_calls
        ),
        "one tenant and `_system`".into(),
        None,
    );
}
