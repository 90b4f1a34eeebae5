//! What the schedules cost with many tenants, of which a hundred are busy.

use std::time::Duration;

use indelible_platform::QueueName;
use indelible_service::functions;
use indelible_tests::{Api, World, realistic_event};

use crate::{
    Report,
    units::{FUNCTION_SECOND, Usage, usage},
};

const BUSY: usize = 100;
const TICK: Duration = Duration::from_mins(5);
const TICKS_A_MONTH: f64 = 30.0 * 24.0 * 12.0;
/// A little over a day, so that every log has its daily pin and three of the slices of its weekly check.
const IDLE_TICKS: usize = 26 * 12;
/// One for each slice of the check, so that every slice has something to read.
const EVENTS_IN_A_LOG: usize = 16;
const NEW_TENANTS_A_TICK: usize = 500;
/// Lambda's price for an invocation, in US dollars.
const INVOCATION: f64 = 0.2e-6;
/// Assumed: the seconds for which a function waits for a call, as if no two overlapped.
const CALL_SECONDS: f64 = 0.01;

/// What some ticks of every schedule came to, with the work that they queued.
#[derive(Default)]
struct Work {
    calls: usize,
    time: Duration,
    dollars: f64,
}

/// Of the whole process, engine included, in Linux's hundredths of a second.
fn processor_time() -> Duration {
    let stat = std::fs::read_to_string("/proc/self/stat").unwrap();
    let user_and_system = stat.rsplit(')').next().unwrap().split_whitespace().skip(11).take(2);
    Duration::from_millis(user_and_system.map(|field| 10 * field.parse::<u64>().unwrap()).sum())
}

/// Unlike [`World::tick`], it allows for a thousand wake-ups or more, and for no failure.
async fn tick(world: &World) {
    for function in functions::ALL {
        world.run_schedule(function).await.unwrap();
        for queue in QueueName::ALL {
            while world.consume(&world.app, queue).await > 0 {}
        }
        world.drain().await;
    }
}

async fn ticks(world: &World, count: usize) -> Work {
    let schedules = functions::ALL.iter().filter(|function| function.has_schedule()).count();
    let mut work = Work::default();
    usage(world);
    for _ in 0..count {
        world.clock.advance(TICK);
        let before = processor_time();
        tick(world).await;
        work.time += processor_time() - before;
        let Usage { calls, messages, dollars, .. } = usage(world);
        let lambda = (schedules + messages) as f64 * INVOCATION + calls as f64 * CALL_SECONDS * FUNCTION_SECOND;
        (work.calls, work.dollars) = (work.calls + calls, work.dollars + dollars + lambda);
    }
    work
}

pub async fn run(report: &Report) {
    let calls_at_a_thousand = measure(report, 1_000, None).await;
    measure(report, 10_000, Some(calls_at_a_thousand)).await;
}

/// Gives the calls of a busy tick.
async fn measure(report: &Report, count: usize, most_calls: Option<usize>) -> usize {
    let (world, mut tenants) = (World::new().await, Vec::new());
    for n in 1..=count {
        let tenant = world.tenant(&format!("tenant-{n}")).await;
        tenant.record((1..EVENTS_IN_A_LOG).map(realistic_event).collect()).await;
        tenants.push(tenant);
        if n % NEW_TENANTS_A_TICK == 0 {
            ticks(&world, 1).await;
        }
    }
    ticks(&world, 3).await;
    world.faults.measure_capacity();
    let (quiet, pins) = (ticks(&world, 1).await, world.pins.under("pins/tenant-").len());
    let day = ticks(&world, IDLE_TICKS).await;
    assert_eq!(world.pins.under("pins/tenant-").len(), pins + count, "every idle log gets its daily pin");
    let busy = busy_tick(&world, &tenants[..BUSY]).await;

    let shown = |work: &Work| format!("{} requests, {:.2} s of processor time", work.calls, work.time.as_secs_f64());
    report.figure(
        &format!("A tick of every schedule, with {BUSY} of {count} tenants busy"),
        shown(&busy),
        format!("{} with none busy", shown(&quiet)),
        most_calls.map(|most| ("no more requests than at 1,000", busy.calls <= most)),
    );
    report.figure(
        &format!("A day of {count} idle tenants: the passes, the pins and the full check"),
        shown(&day),
        format!("{:.0} requests a tenant", day.calls as f64 / count as f64),
        None,
    );
    let (for_busy, for_idle) = (busy.dollars * TICKS_A_MONTH, day.dollars * 30.0);
    report.figure(
        &format!("Modelled: the schedules for a month, at {count} tenants"),
        format!("${:.2}", for_busy + for_idle),
        format!("the busy ones ${for_busy:.2}; being there ${for_idle:.2}"),
        None,
    );
    busy.calls
}

/// The last of a few ticks, before each of which these tenants record an event.
async fn busy_tick(world: &World, tenants: &[Api]) -> Work {
    let mut last = Work::default();
    for round in 0..4 {
        for tenant in tenants {
            tenant.record(realistic_event(round)).await;
        }
        last = ticks(world, 1).await;
    }
    last
}
