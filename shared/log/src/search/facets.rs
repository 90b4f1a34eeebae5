//! Which actors, actions, projects and categories the log holds, and how often: the sum of each segment's own counts
//! and the tail's.

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use parking_lot::Mutex;

use super::{
    Count, Search,
    scan::{PARTS_AT_ONCE, Part, Visitor},
    source::Source,
};
use crate::{Result, counts::Counts, cpu, segment::Miss};

/// Room for some 100,000 named actors. Beyond it, new values are not counted.
const MAX_BYTES: usize = 24 << 20;
/// About what an entry takes, beyond its text.
const ENTRY_BYTES: usize = 200;

#[derive(Clone, Default)]
pub struct Facets {
    /// Actors, actions, projects and categories, in that order.
    pub lists: [HashMap<String, Count>; 4],
    /// For each list, whether some value found no room.
    pub is_cut: [bool; 4],
    /// Some events were not counted, for lack of time or because they cannot be read.
    pub is_partial: bool,
    bytes: usize,
}

impl Facets {
    fn add(&mut self, list: usize, value: &str, count: Count) {
        if let Some(total) = self.lists[list].get_mut(value) {
            (total.events, total.name) = (total.events.saturating_add(count.events), total.name.take().max(count.name));
        } else if self.bytes < MAX_BYTES || self.lists[list].len() < 1_000 {
            self.bytes += ENTRY_BYTES + value.len() + count.name.as_ref().map_or(0, |(.., name)| name.len());
            self.lists[list].insert(value.to_owned(), count);
        } else {
            self.is_cut[list] = true;
        }
    }
}

/// Of the events in scope from position `first` on.
pub async fn facets(search: &Search<'_>, first: u64) -> Result<Facets> {
    let (scope, sealed) = (search.scope, search.layout.sealed);
    let reach = search.reach_from(first);
    // The sum over the segments holds until the catalogue changes, which any erasure makes it do.
    let name = format!("{} facets {sealed:?} {first} {:?}", scope.tenant(), scope.projects());
    let of_segments = match scope.recent().get::<Facets>(&name) {
        Some(known) => known,
        None => {
            let mut parts = search.parts(first..search.tail_start().min(reach)).await?;
            parts.reverse();
            let sum = add_up(search, &parts, 2 * cpu::cores(), Facets::default()).await?;
            let bytes = sum.bytes;
            if sum.is_partial { Arc::new(sum) } else { scope.recent().put(&name, sum, bytes) }
        }
    };
    let tail = search.parts(first.max(search.tail_start())..reach).await?;
    let all = add_up(search, &tail, PARTS_AT_ONCE, Arc::unwrap_or_clone(of_segments)).await?;
    Ok(Facets { is_partial: all.is_partial || reach < search.head.tip.size, ..all })
}

async fn add_up(search: &Search<'_>, parts: &[Part], at_once: usize, so_far: Facets) -> Result<Facets> {
    let sum = Sum { search, facets: Mutex::new(so_far), is_late: AtomicBool::new(false) };
    futures::join!(search.visit(parts, at_once, &sum), search.prefetch(parts)).0?;
    let facets = sum.facets.into_inner();
    Ok(Facets { is_partial: facets.is_partial || sum.is_late.into_inner() || search.has_met_damage(), ..facets })
}

struct Sum<'a> {
    search: &'a Search<'a>,
    facets: Mutex<Facets>,
    is_late: AtomicBool,
}

impl Visitor for Sum<'_> {
    fn wants(&self, part: &Part) -> bool {
        let is_late = part.segment.is_some() && self.search.scope.out_of_time();
        self.is_late.fetch_or(is_late, Relaxed);
        !is_late
    }

    async fn visit(&self, source: &Source, part: &Part) -> Result<(), Miss> {
        let scope = self.search.scope;
        let Counts(projects) = source.counts(scope, part.rows.clone()).await?;
        let mut facets = self.facets.lock();
        for (project, lists) in projects.into_iter().filter(|(project, _)| scope.allows(project.as_deref())) {
            let events = lists[1].values().fold(0, |sum: u64, count| sum.saturating_add(count.events));
            project.iter().for_each(|project| facets.add(2, project, Count { events, name: None }));
            for (list, counts) in [0, 1, 3].into_iter().zip(lists) {
                counts.into_iter().for_each(|(value, count)| facets.add(list, &value, count));
            }
        }
        Ok(())
    }
}
