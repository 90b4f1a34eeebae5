//! Which function serves which routes, schedule and queues. `template.yaml` says the same.

use indelible_platform::QueueName;

use crate::{
    access, destinations, facets, forward, ingest,
    jobs::{Consumer, Function},
    overview, query, restart, retention, tenants, verify, viewing,
    web::Routes,
    workos,
};

pub static ALL: [&Function; 8] = [&INGEST, &QUERY, &POLICY, &ADMIN, &VERIFY, &FORWARD, &EXPORT, &RETENTION];

pub static INGEST: Function = Function {
    name: "ingest",
    routes: || ingest::routes().merge(crate::retrievals::routes()).merge(workos::event_routes()),
    schedule: None,
    consumers: &[
        Consumer { queue: QueueName::Overflow, batch_size: 1_000, run: |job, all| Box::pin(ingest::consume(job, all)) },
        Consumer { queue: QueueName::OverflowDead, batch_size: 10, run: |job, all| Box::pin(ingest::park(job, all)) },
    ],
};

pub static QUERY: Function = Function {
    name: "query",
    routes: || {
        query::routes()
            .merge(facets::routes())
            .merge(access::whoami_routes())
            .merge(crate::web::public_routes())
            .merge(crate::viewer::routes())
    },
    schedule: None,
    consumers: &[],
};

pub static POLICY: Function = Function {
    name: "policy",
    routes: || crate::policy::routes().merge(crate::actions::routes()).merge(workos::action_routes()),
    schedule: None,
    consumers: &[],
};

pub static ADMIN: Function = Function {
    name: "admin",
    routes: || {
        tenants::routes()
            .merge(access::routes())
            .merge(destinations::routes())
            .merge(retention::routes())
            .merge(forward::routes())
            .merge(viewing::routes())
            .merge(workos::admin_routes())
    },
    schedule: Some(|job| Box::pin(ingest::retry_parked(job))),
    consumers: &[],
};

pub static VERIFY: Function = Function {
    name: "verify",
    routes: || verify::routes().merge(restart::routes()).merge(overview::routes()).merge(retention::segment_routes()),
    schedule: Some(|job| Box::pin(verify::schedule(job))),
    consumers: &[Consumer {
        queue: QueueName::Verify,
        batch_size: 1,
        run: |job, all| Box::pin(verify::consume(job, all)),
    }],
};

pub static FORWARD: Function = Function {
    name: "forward",
    routes: Routes::new,
    schedule: Some(|job| Box::pin(forward::catch_up(job))),
    consumers: &[Consumer {
        queue: QueueName::Forward,
        batch_size: 10,
        run: |job, all| Box::pin(forward::consume(job, all)),
    }],
};

pub static EXPORT: Function = Function {
    name: "export",
    routes: || crate::export::routes().merge(workos::export_routes()),
    schedule: Some(|job| Box::pin(crate::export::schedule(job))),
    consumers: &[Consumer {
        queue: QueueName::Export,
        batch_size: 1,
        run: |job, all| {
            Box::pin(async move {
                let (failed, wake_ups) = viewing::consume(&job, all).await;
                [failed, crate::export::consume(job, wake_ups).await].concat()
            })
        },
    }],
};

pub static RETENTION: Function = Function {
    name: "retention",
    routes: Routes::new,
    schedule: Some(|job| Box::pin(retention::schedule(job))),
    consumers: &[Consumer {
        queue: QueueName::Retention,
        batch_size: 1,
        run: |job, all| Box::pin(retention::consume(job, all)),
    }],
};
