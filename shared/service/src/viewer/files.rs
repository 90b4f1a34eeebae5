//! The files of `viewer/src`. A test checks that none is missing here.

macro_rules! embedded {
    ($($path:literal,)*) => { &[$(($path, include_str!(concat!("../../../../viewer/src/", $path))),)*] };
}

pub(super) static ALL: &[(&str, &str)] = embedded![
    "admin/forwarders.js",
    "admin/new-forwarder.js",
    "admin/policies.js",
    "admin/retention.js",
    "admin/viewing.js",
    "api.js",
    "base.css",
    "dom.js",
    "events/archive.js",
    "events/chart.js",
    "events/diff.js",
    "events/events.css",
    "events/export.js",
    "events/filters.js",
    "events/page.js",
    "events/panel.js",
    "events/proof.js",
    "events/range.js",
    "events/timeline.js",
    "format.js",
    "icon.svg",
    "index.html",
    "integrity.js",
    "main.js",
    "proof/bytes.js",
    "proof/check.js",
    "proof/checkpoint.js",
    "proof/merkle.js",
    "proof/record.js",
    "route.js",
    "search/box.js",
    "search/language.js",
    "search/suggestions.js",
    "session.js",
    "sign-in.js",
    "widgets.js",
];
