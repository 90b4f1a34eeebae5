//! Segments and the catalogue, changed by somebody who can write to the bucket and the table.

use std::{ops::Range, sync::Arc};

use bytes::Bytes;
use fastrand::Rng;
use indelible_log::{Catalogue, Segment};
use indelible_platform::table::Item;
use indelible_proof::Hash;
use indelible_tests::{Api, World, rows_in};
use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader};
use serde_json::{Value, json};

use crate::{plain_search::record_random, removal_rig::key};

const QUESTIONS: [&str; 12] = [
    "events?limit=1000",
    "events?from_seq=0&limit=1000",
    "events?actor_id=u1",
    "events?action=login&order=asc",
    "events?target_id=t0&target_type=doc",
    "events?project=red&outcome=failure",
    "events?request_id=r2&category=data",
    "events?from=2025-03-02&to=2025-03-04",
    "events?q=quarterly",
    "activity?to=2025-04-01",
    "facets",
    "facets?project=green",
];

/// A log of two segments and a tail, with all that it answers.
struct Sealed {
    world: World,
    api: Api,
    answers: Vec<Value>,
    items: Vec<Item>,
    objects: Vec<(String, Bytes)>,
}

impl Sealed {
    async fn new() -> Self {
        let (world, rng) = (World::with(0, |config| config.seal_rows = 32).await, &mut Rng::with_seed(0));
        let api = world.tenant("acme").await;
        for count in [40, 30, 10] {
            record_random(&api, rng, count).await;
            world.tick().await;
        }
        assert_eq!(world.catalogue("acme").await.segments.len(), 2);
        let (answers, items) = (Self::ask(&api).await, world.items().await);
        Self { objects: world.data.under("").into_iter().collect(), world, api, answers, items }
    }

    async fn ask(api: &Api) -> Vec<Value> {
        let mut answers = Vec::new();
        for question in QUESTIONS {
            let reply = api.get(&format!("/v1/audit/{question}")).await;
            assert_ne!(reply.status, 500, "{question}: {}", reply.text());
            answers.push(reply.json());
        }
        answers
    }

    /// Gives whether verification failed, and undoes the change. If it passed, no answer may have changed.
    async fn is_noticed(&self, change: &str) -> bool {
        let api = self.api.at(&self.world.instance());
        let (answers, report) = (Self::ask(&api).await, api.verify().await);
        assert_eq!(report["complete"], true, "{change}: {report}");
        assert!(
            report["verified"] == false || answers == self.answers,
            "{change} went unnoticed, and changed an answer"
        );
        self.world.restore(&self.items).await;
        *self.world.data.versions.lock() =
            self.objects.iter().map(|(key, body)| (key.clone(), vec![Some(body.clone())])).collect();
        report["verified"] == false
    }

    async fn first(&self) -> (Segment, Bytes) {
        let segment = Segment::clone(&self.world.catalogue("acme").await.segments[0]);
        let file = self.world.data.under(&format!("segments/acme/{}", segment.file)).pop_first().unwrap().1;
        (segment, file)
    }

    /// Changes the first segment's bytes, and then mends every digest that covers them, as a thorough forger would.
    async fn forge(&self, edit: impl FnOnce(&mut Vec<u8>)) {
        let (mut segment, old) = self.first().await;
        let mut file = old.to_vec();
        edit(&mut file);
        for at in sections(&old, &segment).into_iter().filter(|at| at.end <= file.len()).collect::<Vec<_>>() {
            let [was, is] = [&old[..], &file].map(|bytes| Hash::of(&[&bytes[at.clone()]]).to_string());
            if let Some(place) = file.windows(was.len()).position(|window| window == was.as_bytes()) {
                file[place..][..is.len()].copy_from_slice(is.as_bytes());
            }
        }
        (segment.bytes, segment.sha256) = (file.len() as u64, Hash::of(&[&file]));
        segment.footer_sha256 = Hash::of(&[&file[segment.footer_at as usize..]]);
        self.world.data.overwrite(&format!("segments/acme/{}", segment.file), Some(file.into()));
        self.world.forge_catalogue("acme", |all| all[0] = Arc::new(segment)).await;
    }
}

fn footer(file: &Bytes) -> ParquetMetaData {
    ParquetMetaDataReader::new().parse_and_finish(file).unwrap()
}

/// Each column, each Bloom filter, and the counts.
fn sections(file: &Bytes, segment: &Segment) -> Vec<Range<usize>> {
    let mut all = Vec::new();
    for chunk in footer(file).row_group(0).columns() {
        let (start, length) = chunk.byte_range();
        all.push(start as usize..(start + length) as usize);
        let filter = chunk.bloom_filter_offset().zip(chunk.bloom_filter_length());
        all.extend(filter.map(|(start, length)| start as usize..start as usize + length as usize));
    }
    all.push(all.iter().map(|at| at.end).max().unwrap()..segment.footer_at as usize);
    all
}

#[tokio::test]
async fn parquets_own_reader_finds_the_records_in_the_segments() {
    let log = Sealed::new().await;
    let rows = log.world.data.under("segments/acme/").into_values().flat_map(rows_in);
    assert_eq!(rows.map(|row| row.0).collect::<Vec<_>>(), log.api.lines().await[..71]);
    assert!(!log.is_noticed("nothing").await);
    log.forge(|_| {}).await;
    assert!(!log.is_noticed("a forgery that changes nothing").await);
}

async fn forge_bytes(seed: u64, every_nth_section: usize, in_the_footer: usize) {
    let (log, mut rng) = (Sealed::new().await, Rng::with_seed(seed));
    let (segment, file) = log.first().await;
    let mut places: Vec<_> =
        sections(&file, &segment).into_iter().step_by(every_nth_section).map(|at| rng.usize(at)).collect();
    places.extend((0..in_the_footer).map(|_| rng.usize(segment.footer_at as usize..file.len())));
    let mut noticed = 0;
    for &place in &places {
        log.forge(|file| file[place] ^= rng.u8(1..)).await;
        noticed += usize::from(log.is_noticed(&format!("seed {seed}: byte {place}")).await);
    }
    assert!(noticed > places.len() / 2, "{noticed} of {}", places.len());
}

#[tokio::test]
async fn a_forged_byte_fails_verification_or_changes_no_answer() {
    forge_bytes(0, 3, 8).await;
}

#[tokio::test]
#[ignore = "large; CI runs it"]
async fn a_forged_byte_in_any_section_fails_verification_or_changes_no_answer() {
    forge_bytes(1, 1, 80).await;
}

#[tokio::test]
async fn a_blanked_bloom_filter_or_a_narrowed_statistic_fails_verification() {
    let log = Sealed::new().await;
    let (segment, file) = log.first().await;
    let footer = footer(&file);
    let actors = footer.row_group(0).columns().iter().find(|chunk| chunk.column_path().string() == "actor_id").unwrap();
    let end = (actors.bloom_filter_offset().unwrap() + i64::from(actors.bloom_filter_length().unwrap())) as usize;
    log.forge(|file| file[end - 32..end].fill(0)).await;
    assert!(log.is_noticed("a Bloom filter").await);

    let greatest = actors.statistics().unwrap().max_bytes_opt().unwrap();
    let places = (segment.footer_at as usize..file.len()).filter(|at| file[*at..].starts_with(greatest));
    log.forge(|file| places.for_each(|at| file[at + 1] = b'0')).await;
    assert!(log.is_noticed("a statistic").await);
}

#[tokio::test]
async fn a_forged_or_missing_catalogue_fails_verification() {
    let log = Sealed::new().await;
    type Forgery = fn(&mut Segment);
    let forgeries: [Forgery; 4] = [
        |segment| segment.summary.occurred = segment.summary.recorded,
        |segment| segment.summary.unreadable.push(3..5),
        |segment| segment.footer_at -= 1,
        |segment| segment.bytes += 1,
    ];
    for (n, forge) in forgeries.into_iter().enumerate() {
        log.world.forge_catalogue("acme", |all| forge(Arc::make_mut(&mut all[0]))).await;
        assert!(log.is_noticed(&format!("entry {n}")).await, "entry {n}");
    }
    for left_out in 0..2 {
        log.world.forge_catalogue("acme", |all| drop(all.remove(left_out))).await;
        assert!(log.is_noticed("a segment left out").await);
    }
    let current = Catalogue::key(&log.world.log_of("acme"), log.world.catalogue("acme").await.number);
    for body in [None, Some("{}".into()), Some(vec![b'['; 40 << 20].into())] {
        log.world.data.overwrite(&current, body);
        assert!(log.is_noticed("the catalogue's object").await);
    }

    // The item that names the catalogue.
    let pointer = log.world.table.get(key("sealed", "-")).await.unwrap().unwrap();
    for (name, value) in
        [("end", 0_u64), ("end", 50), ("end", 75), ("end", 1 << 40), ("catalogue", 0), ("catalogue", 1)]
    {
        log.world.put_item(pointer.clone().with(name, value)).await;
        log.is_noticed(&format!("{name} = {value}")).await;
    }
    log.world.table.delete_many(vec![pointer.key()]).await.unwrap();
    log.is_noticed("no pointer").await;
}

#[tokio::test]
async fn a_page_that_claims_to_be_huge_gives_a_finding() {
    let log = Sealed::new().await;
    let (segment, file) = log.first().await;
    // A zstd frame that declares a terabyte, in place of the start of each kind of section.
    let bomb = [&[0x28, 0xB5, 0x2F, 0xFD, 0xE0][..], &(1_u64 << 40).to_le_bytes()].concat();
    let all = sections(&file, &segment);
    let records = all.iter().max_by_key(|at| at.len()).unwrap();
    for at in [&all[0], records, all.last().unwrap()] {
        let frame = at.clone().find(|at| file[*at..].starts_with(&bomb[..4])).unwrap();
        log.forge(|file| file[frame..][..bomb.len()].copy_from_slice(&bomb)).await;
        assert!(log.is_noticed("a frame").await);
    }
    // A page header whose sizes are as large as they can be.
    for at in [&all[0], records] {
        log.forge(|file| file[at.start + 2..][..6].copy_from_slice(&[0x15, 0xFE, 0xFF, 0xFF, 0xFF, 0x0F])).await;
        assert!(log.is_noticed("a page's size").await);
    }
    log.world.data.overwrite(&format!("segments/acme/{}", segment.file), Some(vec![0; 80 << 20].into()));
    assert!(log.is_noticed("a file that has grown").await);
}

#[tokio::test]
async fn small_segments_are_merged_and_an_age_seals_a_quiet_log() {
    let age = std::time::Duration::from_hours(1);
    let world = World::with(0, |config| (config.seal_rows, config.seal_after) = (32, Some(age))).await;
    let api = world.tenant("acme").await;
    for _ in 0..12 {
        api.record(json!({"action": "doc.viewed"})).await;
        world.tick().await;
        assert!(world.row("acme", api.lines().await.len() as u64 - 1).await.is_some(), "it is not old enough");
        world.clock.advance(age);
        world.tick().await;
    }
    let catalogue = world.catalogue("acme").await;
    assert!(catalogue.rows() == Some(0..13) && catalogue.segments.len() < 7, "{catalogue:?}");
    let stored = world
        .data
        .versions
        .lock()
        .keys()
        .filter(|key| key.starts_with("segments/acme/") || key.starts_with("catalogue/acme/"))
        .count();
    assert_eq!(stored, catalogue.segments.len() + 1, "nothing that was replaced is left");
    api.assert_verified().await;
}

#[tokio::test]
async fn sealed_events_that_cannot_be_taken_up_after_a_restore_are_set_aside() {
    let log = Sealed::new().await;
    let Sealed { world, api, .. } = &log;
    let before = api.lines().await;
    api.record(vec![json!({"action": "after.the.backup"}); 40].into()).await;
    world.tick().await;
    world.restore(&log.items).await;
    // Without the tiles nothing vouches for the segments.
    world.data.under("tiles/acme/").keys().for_each(|key| world.data.overwrite(key, None));

    let api = api.at(&world.instance());
    let accepted = api.post("/v1/audit/epochs", json!({"reason": "restored"})).await.expect(201);
    assert!(accepted["recovered"].is_null() && accepted["lost"].is_object(), "{accepted}");
    api.fill(50).await;
    for _ in 0..4 {
        world.tick().await;
    }
    api.assert_verified().await;
    assert!(api.lines().await.starts_with(&before));
    assert_eq!(api.all_pages("/v1/audit/events?action=after.the.backup").await.len(), 0);
    assert_eq!(world.data.under("lost/acme/").into_values().flat_map(rows_in).count(), 40);
    assert!(world.row("acme", 100).await.is_none(), "sealing goes on");
}
