//! Finding the records that release 0.1 sent, which today's rules may read or group differently.
//!
//! Its requests are looked up under the keys that it gave them, and confirmed by sending its events again, which the
//! server answers from memory. It sent a file in order, so the search ends soon after the last one found.

use std::ops::Range;

use anyhow::Result;
use indelible_import::{EarlierReading, Identity, Piece};

use super::{
    pieces::Pieces,
    send::{MAX_VARIANTS, OPENING_LOOKAHEAD, RESUMED_LOOKAHEAD, Sender, texts},
};

pub(super) struct EarlierImport {
    reading: EarlierReading,
    /// For how many more of its events to look for the start of a request.
    lookahead: usize,
    /// The places of the records in the requests that reach into the present piece.
    sent: Vec<Range<u64>>,
}

impl EarlierImport {
    pub fn new(reading: EarlierReading) -> Self {
        Self { reading, lookahead: 1 + OPENING_LOOKAHEAD, sent: Vec::new() }
    }

    /// Of a record in the piece that was searched last.
    pub fn has_sent(&self, place: Option<u64>) -> bool {
        place.is_some_and(|place| self.sent.iter().any(|sent| sent.contains(&place)))
    }

    pub async fn search(&mut self, piece: &Piece, later: &mut Pieces, sender: &mut Sender) -> Result<()> {
        self.sent.drain(..self.sent.len().saturating_sub(1));
        let mut at = 0;
        while self.lookahead > 0 {
            let (reading, sent) = (&mut self.reading, self.sent.last().map_or(0, |sent| sent.end));
            let mut candidates = Vec::new();
            let keys = records_of(piece).enumerate().skip(at).filter_map(|(index, (place, text))| {
                let place = place.filter(|place| *place >= sent)?;
                let (event, identity) = reading.identify(text, place)?;
                let key = identity.idempotency_key(&event, 0);
                candidates.push((index, place, event, identity));
                Some(key)
            });
            let found = sender.first_known(keys.take(self.lookahead)).await?;
            self.lookahead -= found.map_or(candidates.len(), |found| found + 1);
            let Some((index, place, event, identity)) = found.map(|found| candidates.swap_remove(found)) else { break };
            if let Some(length) = self.confirm((&event, identity), (piece, index, place), later, sender).await? {
                self.sent.push(place..place + length as u64);
                self.lookahead = 1 + RESUMED_LOOKAHEAD;
            }
            at = index + 1;
        }
        Ok(())
    }

    /// The length of the request that starts with this event, if it is of this file and not of one that starts alike.
    async fn confirm(
        &self,
        (event, identity): (&str, Identity),
        (piece, index, place): (&Piece, usize, u64),
        later: &mut Pieces,
        sender: &mut Sender,
    ) -> Result<Option<usize>> {
        for key in (0..MAX_VARIANTS).map(|variant| identity.idempotency_key(event, variant)) {
            let Some(length) = sender.length_of(&key).await? else { break };
            // Most records are read today as they were then, which saves reading them again.
            if let Piece::Run(run) = piece
                && let Some(part @ [first, .., last]) = run.get(index..index + length)
                && (first.event.json == event && last.place_in_0_1 == Some(place + length as u64 - 1))
                && part.iter().all(|record| record.place_in_0_1.is_some())
                && sender.replays(&key, texts(part)).await?
            {
                return Ok(Some(length));
            }
            let (mut events, mut ahead) = (Vec::new(), 0);
            let mut goes_on = self.gather(records_of(piece).skip(index), place, length, &mut events);
            while goes_on && let Some(piece) = later.peek(ahead).await {
                goes_on = self.gather(records_of(piece), place, length, &mut events);
                ahead += 1;
            }
            if events.len() == length && sender.replays(&key, events.iter().map(String::as_str)).await? {
                return Ok(Some(length));
            }
        }
        Ok(None)
    }

    /// Adds the events of a request that starts at `first`. Says whether it may go on after these records.
    fn gather<'a>(
        &self,
        records: impl Iterator<Item = (Option<u64>, &'a [u8])>,
        first: u64,
        length: usize,
        events: &mut Vec<String>,
    ) -> bool {
        for (place, text) in records.take(length - events.len()) {
            match self.reading.event(text).filter(|_| place == Some(first + events.len() as u64)) {
                Some(event) => events.push(event),
                None => return false,
            }
        }
        events.len() < length
    }
}

fn records_of(piece: &Piece) -> impl Iterator<Item = (Option<u64>, &[u8])> {
    let (run, rejected) = match piece {
        Piece::Run(run) => (&run[..], None),
        Piece::Rejected(entry) => (&[][..], Some((entry.place_in_0_1, &entry.text[..]))),
    };
    run.iter().map(|record| (record.place_in_0_1, &record.text[..])).chain(rejected)
}
