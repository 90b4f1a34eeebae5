//! The import reader alone: formats, encodings, mapping, limits and fuzzing.

use std::io::{self, Cursor, Read, Seek, Write};

use flate2::{Compression, write::GzEncoder};
use indelible_import::{DateOrder, Entry, Error, Mapping, Options, Preset, Reader};
use indelible_proof::input::normalize;
use serde_json::{Value, json};

const CSV: &str = "action,actor_id,occurred_at,note\n\
                   doc.read,José,2026-04-03T09:30:00Z,\"a, b; \"\"c\"\"\nd\"\n\
                   doc.edit,007,2026-04-03T09:31:00Z,€5\n";

fn event(action: &str) -> String {
    json!({"action": action, "actor": "Zoë", "at": "2026-04-03T09:30:00Z"}).to_string()
}

fn read_with(bytes: impl Into<Vec<u8>>, options: &Options) -> Result<Vec<Entry>, Error> {
    Reader::new(Cursor::new(bytes.into()), options)?.collect()
}

fn read(bytes: impl Into<Vec<u8>>) -> Vec<Entry> {
    read_with(bytes, &Options::default()).unwrap()
}

fn failure(bytes: impl Into<Vec<u8>>, options: &Options) -> String {
    read_with(bytes, options).unwrap_err().to_string()
}

/// The events as the server would store them. Every record must be good.
fn events(entries: &[Entry]) -> Vec<Value> {
    let stored = |entry: &Entry| normalize(serde_json::from_str(&entry.event.as_ref().unwrap().json).unwrap()).unwrap();
    entries.iter().map(|entry| Value::Object(stored(entry).0.into_fields())).collect()
}

/// For each record, its line and its action or cause.
fn outline(entries: &[Entry]) -> Vec<String> {
    let describe = |entry: &Entry| match &entry.event {
        Ok(_) => format!("{} {}", entry.line, events(std::slice::from_ref(entry))[0]["action"].as_str().unwrap()),
        Err(cause) => format!("{} ! {cause}", entry.line),
    };
    entries.iter().map(describe).collect()
}

fn mapped(pairs: &[(&str, &str)], date_order: Option<DateOrder>) -> Options {
    let mut mapping = Mapping::new(None, date_order);
    pairs.iter().for_each(|(field, source)| mapping.map(field, source).unwrap());
    Options { mapping, ..Options::default() }
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

fn windows_1252(text: &str) -> Vec<u8> {
    text.chars().map(|character| if character == '€' { 0x80 } else { u8::try_from(character).unwrap() }).collect()
}

fn json_layouts() -> Vec<String> {
    let (a, b) = (event("a"), event("b"));
    let pretty = |text: &str| format!("{:#}", serde_json::from_str::<Value>(text).unwrap());
    vec![
        format!("{a}\n{b}\n"),
        format!("\r\n{a}\r\n\r\n{b}"),
        format!("{a}{b}"),
        format!("{}\n{}", pretty(&a), pretty(&b)),
        format!("[{a},{b}]"),
        format!("[{a}]\n[]\n[{b}]"),
        pretty(&format!("[{a},{b}]")),
        pretty(&format!(r#"{{"Records":[{a},{b}]}}"#)),
        format!(r#"{{"Records":[]}}{{"n":1,"Records":[{a}],"more":{{"x":"]"}}}}{{"Records":[{b}]}}"#),
        format!(r#"{{"events":[]}}{{"events":[{a},{b}]}}"#),
        format!(r#"{{"kind":"EventList","apiVersion":"v1","metadata":{{}},"items":[{a},{b}]}}"#),
        format!(r#"{{"by":"x","links":[{{"k":1}}],"data":{{"rows":[{a}],"n":1}},"z":[]}}{{"value":[{b}]}}"#),
        format!("{a}\n\u{feff}{b}\n"),
    ]
}

#[test]
fn every_json_layout_gives_the_same_events() {
    let expected = events(&read(format!("{}\n{}", event("a"), event("b"))));
    assert_eq!((expected.len(), &expected[1]["actor"]["id"]), (2, &json!("Zoë")));
    for layout in json_layouts() {
        assert_eq!(events(&read(layout.clone())), expected, "{layout}");
    }
}

#[test]
fn an_event_with_a_list_of_its_own_is_no_wrapper() {
    let file = r#"{"events":["push"],"action":"hook.create"} {"action":"s3.notified","Records":[{"action":"x"}]}"#;
    assert_eq!(outline(&read(file)), ["1 hook.create", "1 s3.notified"]);
}

#[test]
fn every_encoding_gives_the_same_events_in_every_format() {
    for clean in json_layouts().into_iter().filter(|layout| !layout.contains('\u{feff}')).chain([CSV.to_owned()]) {
        let (expected, marked) = (events(&read(clean.clone())), format!("\u{feff}{clean}"));
        let saved = [
            marked.clone().into_bytes(),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            utf16(&clean, u16::to_le_bytes),
            utf16(&clean, u16::to_be_bytes),
            windows_1252(&clean),
        ];
        for bytes in saved {
            assert_eq!(events(&read(gzip(&bytes))), expected, "{clean}");
            assert_eq!(events(&read(bytes)), expected, "{clean}");
        }
    }
}

#[test]
fn a_guessed_encoding_is_announced_and_an_unclear_one_is_refused() {
    let western = windows_1252(&event("a"));
    assert!(read(western.clone())[0].warnings[0].message.contains("read as Windows-1252"));

    let cyrillic = b"{\"action\":\"a\",\"actor\":\"\xc8\xe2\xe0\xed\"}";
    assert!(outline(&read(*cyrillic))[0].contains("name it with --encoding"));
    let options = Options { encoding: "windows-1251".parse().ok(), ..Options::default() };
    assert_eq!(events(&read_with(*cyrillic, &options).unwrap())[0]["actor"]["id"], "Иван");

    let damaged = [event("a").as_bytes(), b"\n", &western].concat();
    assert_eq!(outline(&read(damaged)), ["1 a", "2 ! the text is not valid UTF-8, as the rest of the file is"]);

    let mut half_pair = utf16(&format!("\u{feff}{}\n{}", event("\u{ffff}"), event("b")), u16::to_le_bytes);
    let at = half_pair.chunks(2).position(|unit| unit == [0xff, 0xff]).unwrap();
    half_pair[2 * at + 1] = 0xd8;
    assert_eq!(outline(&read(half_pair)), ["1 ! the text is not valid UTF-16LE, as the rest of the file is", "2 b"]);
}

#[test]
fn a_broken_record_costs_only_itself() {
    let (a, b) = (event("a"), event("b"));
    let broken =
        [r#"{"action":"cut"#, r#"{"action":"x","metadata":"#, r#"{"action":"x",}"#, "[INFO] started", "7", "}", "{}"];
    for line in broken {
        let entries = read(format!("{a}\n{line}\n{b}\n{a}\n"));
        let outline = outline(&entries);
        assert_eq!([&outline[0], &outline[2], &outline[3]], ["1 a", "3 b", "4 a"], "{line}");
        assert!(outline[1].starts_with("2 ! "), "{outline:?}");
        assert_eq!(entries[1].text, line.as_bytes());
    }
    assert_eq!(outline(&read(format!("on\":\"cut\"}}\n{a}\n")))[1], "2 a");
    assert_eq!(
        outline(&read(format!("[{a},null,{{\"k\":1,\"k\":2}},\n{b},"))),
        [
            "1 a",
            "1 ! a record must be a JSON object",
            "1 ! k: the key \"k\" appears twice with different values",
            "2 b",
            "2 ! the file ends inside an array, so records may be missing"
        ]
    );
}

#[test]
fn tables_as_people_save_them() {
    let clean = "action,actor_id,occurred_at\ndoc.read,007,2026-04-03T09:30:00Z\ndoc.edit,u2,2026-04-03T09:31:00Z\n";
    let expected = events(&read(clean));
    assert_eq!((expected.len(), &expected[0]["actor"]["id"]), (2, &json!("007")));
    let saved = [
        clean.replace(',', ";"),
        clean.replace(',', "\t"),
        clean.replace(',', " , "),
        clean.replace('\n', "\r\n"),
        clean.replace('\n', "\r"),
        clean.replace('\n', ",,\n,,,,\n\n"),
        format!("sep=;\n{}", clean.replace(',', ";")),
        format!("[2026-04-03] Access report\n{clean}"),
        format!("[confidential]\n{clean}"),
        format!("Report by user, action, date\n{clean}"),
        format!("Report by actor, action, timestamp\n{}", clean.replace(',', ";")),
        format!("Audit report\nType,Monthly\nGenerated,2026-04-03\n,\n{clean}"),
        format!("Report:,Action\nStatus,Final\n{clean}"),
        format!("[Audit] report, April\nFor \"acme\n\n{}", clean.replace(',', ";")),
        format!("\"{}\"", clean.trim().replace(',', "\",\"").replace('\n', "\"\n\"")),
        clean.replace("actor_id", "Actor ID").replace("action", "ACTION"),
        clean.replace("actor_id", "actor.id"),
        clean.replace("doc.edit", "action,actor_id,occurred_at\ndoc.edit"),
    ];
    for table in saved {
        assert_eq!(events(&read(table.clone())), expected, "{table}");
    }
    assert_eq!(events(&read(CSV))[0]["extra"]["note"], "a, b; \"c\"\nd");
    assert_eq!(outline(&read(CSV)), ["2 doc.read", "4 doc.edit"]);
    assert_eq!(events(&read("action,metadata\na,\"{\"\"n\"\":1}\"\n"))[0]["metadata"], json!({"n": 1}));
}

#[test]
fn a_bad_row_costs_only_itself() {
    assert_eq!(
        outline(&read(
            "action,outcome,note\na,success,\"open\nb,failure,\nc\nd,success,x,y\ne,success,\"z\"\nTotal,,5"
        )),
        [
            "2 ! a quoted cell has no closing quote before the next delimiter",
            "3 b",
            "4 ! the row has 1 cells, but the header has 3",
            "5 ! the row has 4 cells, but the header has 3",
            "6 e",
            "7 ! the row is a spreadsheet's total, not an event"
        ]
    );
}

#[test]
fn an_unusable_file_is_refused_by_its_cause() {
    let plain = Options::default();
    assert!(failure("who,what\nu1,read\n", &plain).contains("--map action=COLUMN"));
    assert!(failure("action,who\na,u1\n", &mapped(&[("actor.id", "whom")], None)).contains("no column \"whom\""));
    assert!(failure(*b"PK\x03\x04....", &plain).contains("save the sheet as CSV"));
    assert!(failure(&gzip(event("a").as_bytes())[..30], &plain).contains("cut or damaged"));
    assert!(Mapping::default().map("actr.id", "/x").unwrap_err().to_string().contains("not a field"));
    assert!(read("").is_empty() && read(" \n\n").is_empty());
}

#[test]
fn an_ambiguous_time_needs_an_option() {
    let time = |cell: &str, order| {
        let entries = read_with(format!("action,at\na,{cell}"), &mapped(&[], order)).unwrap();
        match &entries[0].event {
            Ok(_) => events(&entries)[0]["occurred_at"].as_str().unwrap()[..16].to_owned(),
            Err(cause) => cause.to_string(),
        }
    };
    assert_eq!(time("03/04/2026 9:30", None), "at: \"03/04/2026 9:30\" is ambiguous; pass --date-order dmy or mdy");
    assert_eq!(time("03.04.2026 9:30", Some(DateOrder::DayFirst)), "2026-04-03T09:30");
    assert_eq!(time("3/4/2026 9:30 PM", Some(DateOrder::MonthFirst)), "2026-03-04T21:30");
    assert_eq!(time("2026-04-03 12:05 am", None), "2026-04-03T00:05");
    assert_eq!(time("1775208600", None), "2026-04-03T09:30");
    for spreadsheet in ["46115.3958", "20260403", "20260403093000"] {
        assert!(time(spreadsheet, None).contains("no likely time"), "{spreadsheet}");
    }
}

#[test]
fn a_map_has_templates_fallbacks_and_constants() {
    let record = json!({"svc": "doc", "op": "read", "who": {"bot": 7}, "code": 403, "timestamp": 1775208600});
    let pairs = [
        ("action", "{/svc}.{/op}"),
        ("actor.id", "/who/user"),
        ("actor.id", "/who/bot"),
        ("outcome", "/code"),
        ("project", "=legacy"),
        ("target.id", "/nowhere"),
    ];
    let entries = read_with(record.to_string(), &mapped(&pairs, None)).unwrap();
    let expected = json!({
        "action": "doc.read", "actor": {"id": "7", "type": "user"}, "outcome": "failure", "project": "legacy",
        "category": "data", "occurred_at": "2026-04-03T09:30:00.000000000Z", "metadata": record,
    });
    assert_eq!(events(&entries), [expected]);
    assert_eq!(entries[0].warnings[0].field, "target.id");

    let unknown = read_with(r#"{"op": "a", "status": "maybe"}"#, &mapped(&[("action", "op")], None)).unwrap();
    assert!(outline(&unknown)[0].contains("\"maybe\" is neither success nor failure"));
}

#[test]
fn a_preset_file_works_as_a_built_in_one() {
    let preset = r#"{"envelope": "/body", "fields": {"action": [{"from": "/op", "strip": "v1/"}],
        "outcome": [{"from": "/code", "values": {"E*": "failure", "E0": "success"}}]}}"#;
    let options = Options { mapping: Mapping::new(Preset::parse("own", preset).ok(), None), ..Options::default() };
    let file = r#"{"body": {"op": "v1/open", "code": "e4"}} {"op": "shut", "code": "E0"}"#;
    let found = events(&read_with(file, &options).unwrap());
    let found: Vec<_> = found.iter().map(|event| json!([event["action"], event["outcome"]])).collect();
    assert_eq!(found, [json!(["open", "failure"]), json!(["shut", "success"])]);
    assert!(Preset::parse("own", r#"{"fields": {"action": [{"from": "/a", "valeus": {}}]}}"#).is_err());
}

#[test]
fn presets_know_failures_that_the_sample_logs_lack() {
    let trail = |rest: &str| format!(r#"{{"eventSource":"signin.amazonaws.com","eventName":"ConsoleLogin",{rest}}}"#);
    let failures = [
        trail(r#""errorCode":"AccessDenied""#),
        trail(r#""responseElements":{"ConsoleLogin":"Failure"}"#),
        r#"{"eventType":"policy.evaluate_sign_on","published":1775208600,"uuid":"1","outcome":{"result":"DENY"}}"#
            .into(),
        r#"{"action":"api.request","_document_id":"1","status_code":404}"#.into(),
        r#"{"verb":"get","auditID":"1","responseStatus":{"code":500}}"#.into(),
    ];
    for record in failures {
        assert_eq!(events(&read(record.clone()))[0]["outcome"], "failure", "{record}");
    }
    assert_eq!(events(&read(trail(r#""responseElements":{"ConsoleLogin":"Success"}"#)))[0]["outcome"], "success");
}

#[test]
fn oversize_and_deep_records_are_rejected_and_passed() {
    let with = |metadata: &str| format!("{{\"action\":\"x\",\"metadata\":{metadata}}}\n{}", event("next"));
    let cases = [
        (with(&format!("\"{}\"", "x".repeat(300_000))), "256 KiB"),
        (with(&format!("\"{}\"", "x".repeat(9 << 20))), "over 4 MiB"),
        (with(&("[".repeat(100_000) + &"]".repeat(100_000))), "64 levels"),
        (with(&"[".repeat(100_000)), "64 levels"),
    ];
    for (file, limit) in cases {
        let entries = read(file);
        let outline = outline(&entries);
        assert!(outline[0].contains(limit) && outline[1..] == ["2 next"], "{outline:?}");
        assert!(entries[0].text.len() <= (4 << 20) + 1);
    }
    let outline = outline(&read(format!("action,note\na,\"{}\nb,x\n", "x".repeat(5 << 20))));
    assert!(outline[0].contains("over 4 MiB") && outline[1..] == ["3 b"], "{outline:?}");
}

/// The same bytes, without end.
pub struct Endless(pub Cursor<Vec<u8>>);

impl Read for Endless {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.0.position() == self.0.get_ref().len() as u64 {
            self.0.rewind()?;
        }
        self.0.read(out)
    }
}

#[test]
fn an_endless_bomb_is_refused_and_an_endless_log_streams() {
    let bomb = Endless(Cursor::new(gzip("{}\n".repeat(400_000).as_bytes())));
    assert!(Reader::new(bomb, &Options::default()).err().unwrap().to_string().contains("limit of 500 times"));

    for (start, record) in [(r#"{"Records":["#, event("a") + ","), ("action,actor\n", "a,u1\n".into())] {
        let input = Cursor::new(start).chain(Endless(Cursor::new(record.repeat(100).into())));
        let reader = Reader::new(input, &Options::default()).unwrap();
        assert_eq!(reader.take(2_000).filter(|entry| entry.as_ref().unwrap().event.is_ok()).count(), 2_000);
    }
}

/// Gives its bytes a few at a time, as a pipe may.
struct Trickle(Cursor<Vec<u8>>, fastrand::Rng);

impl Read for Trickle {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let length = self.1.usize(1..24).min(out.len());
        self.0.read(&mut out[..length])
    }
}

/// Damaged files must end without a panic, give only events that the server takes, and read the same in any pieces.
fn fuzz(seeds: std::ops::Range<u64>) {
    const SPLINTERS: [&[u8]; 16] = [
        b"{",
        b"}",
        b"[",
        b"]",
        b"\"",
        b"\\",
        b",",
        b";",
        b"\n",
        b"\r",
        b"\0",
        b"\xff",
        b"\xef\xbb\xbf",
        b"\\ud83d",
        b"1e999",
        b"{\"Records\":[",
    ];
    let mut corpus = json_layouts();
    corpus.extend([CSV.into(), CSV.replace(',', ";"), "actor,actor.id,Action,at\nx,y,z,3/4/2026 1:00 PM\n".into()]);
    corpus.push(
        r#"{"detail":{"eventName":"A","eventSource":"s","userIdentity":{"arn":"a"},"eventTime":"2026-01-01"}}"#.into(),
    );
    let (mut accepted, mut rejected) = (0, 0);
    for seed in seeds {
        let mut random = fastrand::Rng::with_seed(seed);
        let clean = &corpus[random.usize(..corpus.len())];
        let mut bytes = if random.u8(..5) == 0 { utf16(clean, u16::to_le_bytes) } else { clean.clone().into_bytes() };
        for _ in 0..random.usize(1..5) {
            let at = random.usize(..=bytes.len());
            let end = (at + random.usize(..4)).min(bytes.len());
            bytes.splice(at..end, SPLINTERS[random.usize(..SPLINTERS.len())].iter().copied());
        }
        let options = match random.u8(..4) {
            0 => mapped(&[("actor", "/actor"), ("actor.name", "{/at}")], Some(DateOrder::DayFirst)),
            _ => Options::default(),
        };
        let drain = |reader: Result<Reader, Error>| {
            let entries = reader.and_then(|reader| reader.take(bytes.len() + 2).collect::<Result<Vec<_>, _>>());
            entries.map(|entries| outline(&entries)).map_err(|error| error.to_string())
        };
        let whole = drain(Reader::new(Cursor::new(bytes.clone()), &options));
        let pieces = drain(Reader::new(Trickle(Cursor::new(bytes.clone()), random), &options));
        assert_eq!(whole, pieces, "seed {seed}: {}", bytes.escape_ascii());
        let lines = whole.unwrap_or_default();
        assert!(lines.len() <= bytes.len() + 1, "seed {seed} does not end");
        let refusals = lines.iter().filter(|line| line.contains(" ! ")).count();
        (accepted, rejected) = (accepted + lines.len() - refusals, rejected + refusals);
    }
    assert!(accepted > 100 && rejected > 100, "{accepted} accepted, {rejected} rejected");
}

#[test]
fn fuzzed_files_are_read_safely() {
    fuzz(0..2_000);
}

#[test]
#[ignore = "large; CI runs it"]
fn many_fuzzed_files_are_read_safely() {
    fuzz(2_000..50_000);
}

#[test]
fn a_header_in_doubt_is_named_and_rows_are_never_taken_for_a_title() {
    let doubtful = "Type,Monthly\nBy,Finance\naction,note\ndoc.read,x\n";
    let message = failure(doubtful, &Options::default());
    assert!(message.contains(r#""Type, Monthly" or "action, note""#), "{message}");
    assert_eq!(outline(&read_with(doubtful, &mapped(&[("action", "action")], None)).unwrap()), ["4 doc.read"]);
    assert!(failure(doubtful, &mapped(&[("action", "Wat")], None)).contains("the column that --map names"));

    let cut_first_row = outline(&read("action,actor\na\nb,u1\naction,actor\nc,u1\nTotal: 2 rows,\n"));
    assert_eq!(cut_first_row[1..], ["3 b", "5 c", "6 ! the row is a spreadsheet's total, not an event"]);
    assert_eq!(outline(&read("action,actor\na,u1\naction,actor,timestamp\n"))[0], "2 a");
    for (table, rows) in [
        ("action,details,\nlogin,a\nlogout,b\nupdate,type\ndelete,c\n", 4),
        ("action,entity,field\nupdate,Type,status\nlogin,a,b\n", 2),
        ("action,field\nlogin,x\nupdate,action\n", 2),
        ("action,field\ncut\nupdate,type\nlogin,x\n", 3),
    ] {
        assert_eq!(read(table).len(), rows, "{table}");
    }
    assert!(outline(&read("action,at\na,3/4/26 9:30\n"))[0].contains("four digits"));
}
