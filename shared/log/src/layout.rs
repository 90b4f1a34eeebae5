//! Where each position lies: in a segment, or in the tail.
//!
//! One item in the table names the current catalogue and the position at which the tail begins. A restore rolls it back
//! together with the blocks, so segments that are newer than the table never hide what is recorded after the restore.

use std::sync::Arc;

use indelible_platform::table::{Expression, Item, Write, WriteError};
use indelible_proof::Hash;
use parking_lot::Mutex;
use tokio::sync::OnceCell;

use crate::{Catalogue, Head, Result, Scope};

/// Large events make a tail slow to read before it is long, so each this many bytes count as a tail's length too.
const SEAL_BYTES: u64 = 16 << 20;
/// A tail this many times the usual length is more than one request searches. It is 131,072 events: two seconds' work.
const SEARCHABLE_TAILS: u64 = 32;
const SEARCHABLE_BYTES: u64 = 256 << 20;

/// How far a log is sealed. The default is a log of which nothing is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sealed {
    /// The first position of the tail.
    pub end: u64,
    pub catalogue: u64,
    digest: Hash,
    /// About what the head's `bytes` were when the log ended at `end`.
    log_bytes: u64,
}

impl Sealed {
    pub async fn read(scope: &Scope) -> Result<Self> {
        Ok(scope.table().get(scope.key("sealed", "-")).await?.as_ref().and_then(Self::from_item).unwrap_or_default())
    }

    fn from_item(item: &Item) -> Option<Self> {
        let number = |name| u64::try_from(item.number(name)?).ok();
        let digest = Hash::from_hex(item.text("digest")?)?;
        Some(Self { end: number("end")?, catalogue: number("catalogue")?, digest, log_bytes: number("log_bytes")? })
    }

    fn to_item(self, scope: &Scope) -> Item {
        Item::new(scope.key("sealed", "-"))
            .with("end", self.end)
            .with("catalogue", self.catalogue)
            .with("digest", self.digest.to_string())
            .with("log_bytes", self.log_bytes)
    }

    /// For a table that is behind the bucket: the write that names the newest catalogue, with the tail beginning where
    /// `head` ends.
    pub async fn taking_up_newest(scope: &Scope, head: &Head) -> Result<Write> {
        let reaches =
            |(catalogue, _): &(Catalogue, Hash)| catalogue.rows().is_some_and(|rows| rows.end == head.tip.size);
        let (catalogue, digest) = Catalogue::newest(scope).await?.filter(reaches).ok_or(crate::Error::Changed)?;
        let sealed = Self { end: head.tip.size, catalogue: catalogue.number, digest, log_bytes: head.bytes };
        Ok(Write::Put(sealed.to_item(scope), None))
    }

    /// Archived rows are never in the tail, though those that release 0.1 archived are in no catalogue yet.
    pub fn tail_start(&self, head: &Head) -> u64 {
        self.end.max(head.state.archived)
    }

    pub fn tail_rows(&self, head: &Head) -> u64 {
        head.tip.size.saturating_sub(self.tail_start(head))
    }

    /// About how long the tail's records are, before compression.
    pub fn tail_bytes(&self, head: &Head) -> u64 {
        head.bytes.saturating_sub(self.log_bytes).min(self.tail_rows(head) * crate::block::BLOCK_BYTES as u64)
    }

    /// Whether the log has passed a mark since it was last sealed.
    pub fn is_due(&self, scope: &Scope, head: &Head) -> bool {
        self.tail_rows(head) > 0
            && passes_a_mark(scope, (self.tail_start(head), self.log_bytes), (head.tip.size, head.bytes))
    }

    pub(crate) fn searchable_rows(scope: &Scope) -> u64 {
        SEARCHABLE_TAILS * scope.instance().seal_rows()
    }

    pub fn is_searchable(&self, scope: &Scope, head: &Head) -> bool {
        self.tail_rows(head) <= Self::searchable_rows(scope) && self.tail_bytes(head) <= SEARCHABLE_BYTES
    }

    /// Makes `catalogue` the current one, with the tail beginning at `end`, unless somebody else has sealed since `self`.
    pub async fn publish(&self, scope: &Scope, head: &Head, catalogue: &Catalogue, end: u64) -> Result<Self> {
        let digest = catalogue.create(scope).await?;
        let share = end.saturating_sub(self.tail_start(head)) as f64 / self.tail_rows(head).max(1) as f64;
        let unsealed_bytes = head.bytes.saturating_sub(self.log_bytes) as f64 * (1.0 - share.min(1.0));
        let new = Self { end, catalogue: catalogue.number, digest, log_bytes: head.bytes - unsealed_bytes as u64 };
        let item = new.to_item(scope);
        let mut condition = match self.catalogue {
            0 => Expression::absent(),
            number => Expression::new("#catalogue = :number").with(":number", number),
        };
        loop {
            // COMMIT POINT. Before it, the new catalogue and its segments are spare. After it, the old ones are.
            let found = match scope.table().write(Write::Put(item.clone(), Some(condition))).await {
                Ok(()) => break,
                Err(WriteError::Rejected { mut rejections, .. }) => rejections.pop().and_then(|one| one.old),
                Err(error) => return Err(error.into()),
            };
            match found.as_ref().map(Self::from_item) {
                Some(Some(found)) if found == new => break,
                // A damaged item was read as none, and is written over.
                Some(None) if self.catalogue == 0 => condition = Expression::new("attribute_exists(#pk)"),
                _ => return Err(crate::Error::Changed),
            }
        }
        scope.forget_reads();
        Ok(new)
    }
}

/// Whether a log that grows from one size in rows and bytes to another passes a point at which it is sealed. The points
/// are fixed, so that a writer can tell from the head alone.
pub(crate) fn passes_a_mark(scope: &Scope, before: (u64, u64), after: (u64, u64)) -> bool {
    let rows = scope.instance().seal_rows();
    after.0 / rows > before.0 / rows || after.1 / SEAL_BYTES > before.1 / SEAL_BYTES
}

/// One moment's [`Sealed`], with its catalogue, which is read when it is first needed.
pub struct Layout {
    pub sealed: Sealed,
    catalogue: OnceCell<Arc<Catalogue>>,
}

#[derive(Default)]
struct Known(Mutex<Option<Arc<Layout>>>);

impl Layout {
    /// As this scope last saw it. A reader that misses a block or a segment asks for [`Self::fresh`].
    pub async fn of(scope: &Scope) -> Result<Arc<Self>> {
        let known = scope.note::<Known>().0.lock().clone();
        match known {
            Some(layout) => Ok(layout),
            None => Self::fresh(scope).await,
        }
    }

    pub async fn fresh(scope: &Scope) -> Result<Arc<Self>> {
        let layout = Arc::new(Self { sealed: Sealed::read(scope).await?, catalogue: OnceCell::new() });
        *scope.note::<Known>().0.lock() = Some(Arc::clone(&layout));
        Ok(layout)
    }

    /// The one that the table names. If that has been replaced since, or the table is from a backup, the newest; which
    /// may go on beyond the tail's start. Empty if neither can be read.
    pub async fn catalogue(&self, scope: &Scope) -> Result<&Arc<Catalogue>> {
        self.catalogue.get_or_try_init(|| self.read_catalogue(scope)).await
    }

    async fn read_catalogue(&self, scope: &Scope) -> Result<Arc<Catalogue>> {
        const ENTRY_BYTES: usize = 400;
        let Sealed { catalogue: number, digest, .. } = self.sealed;
        let name = format!("{} {digest}", Catalogue::key(scope, number));
        if number == 0 {
            return Ok(Arc::default());
        } else if let Some(known) = scope.recent().get(&name) {
            return Ok(known);
        }
        if let Some((named, _)) = Catalogue::read(scope, number).await?.filter(|(_, found)| *found == digest) {
            let bytes = named.segments.len() * ENTRY_BYTES;
            return Ok(scope.recent().put(&name, named, bytes));
        }
        let newest = Catalogue::newest(scope).await?.map(|(newest, _)| newest);
        Ok(Arc::new(newest.filter(|newest| newest.number != number).unwrap_or_default()))
    }

    /// The newest catalogue in the bucket, whatever the table says. Empty if there is none.
    pub async fn newest_catalogue(scope: &Scope) -> Result<Catalogue> {
        Ok(Catalogue::newest(scope).await?.map(|(newest, _)| newest).unwrap_or_default())
    }
}
