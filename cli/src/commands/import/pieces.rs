//! A file's pieces, parsed on another thread while the last is being sent.

use std::collections::VecDeque;

use anyhow::{Context as _, Result};
use indelible_import::{Error, Origins, Piece, Runs};
use tokio::sync::mpsc;

enum Step {
    /// With the position in the file after it.
    Piece(Result<Piece, Error>, u64),
    End(Option<Origins>),
}

pub(super) struct Pieces {
    steps: mpsc::Receiver<Step>,
    peeked: VecDeque<Step>,
    /// Once the file has ended, if the reader gathered them.
    pub origins: Option<Origins>,
}

impl Pieces {
    pub fn read(mut runs: Runs) -> Self {
        let (sender, steps) = mpsc::channel(1);
        std::thread::spawn(move || {
            while let Some(piece) = runs.next() {
                sender.blocking_send(Step::Piece(piece, runs.reader().position())).ok()?;
            }
            sender.blocking_send(Step::End(runs.reader().origins().cloned())).ok()
        });
        Self { steps, peeked: VecDeque::new(), origins: None }
    }

    /// The next piece and the position after it, or `None` at the end of the file.
    pub async fn next(&mut self) -> Result<Option<(Piece, u64)>> {
        self.peek(0).await;
        match self.peeked.pop_front().context("the reader stopped early")? {
            Step::Piece(piece, position) => Ok(Some((piece?, position))),
            Step::End(origins) => {
                self.origins = origins;
                Ok(None)
            }
        }
    }

    /// The piece that comes `ahead` after the next.
    pub async fn peek(&mut self, ahead: usize) -> Option<&Piece> {
        while self.peeked.len() <= ahead {
            self.peeked.push_back(self.steps.recv().await?);
        }
        match &self.peeked[ahead] {
            Step::Piece(piece, _) => piece.as_ref().ok(),
            Step::End(_) => None,
        }
    }
}
