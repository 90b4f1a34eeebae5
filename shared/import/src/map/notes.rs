//! What is said of a record while it is mapped.

use std::collections::HashSet;

use indelible_proof::input::Remark;

use super::Origins;

/// Of the warnings that are given once a file.
const MAX_DOUBTS: usize = 50;

pub(super) struct Notes<'a> {
    pub warnings: &'a mut Vec<Remark>,
    pub origins: Option<&'a mut Origins>,
    pub doubts: &'a mut HashSet<String>,
}

impl Notes<'_> {
    pub fn origin(&mut self, field: &str, source: &str) {
        if let Some(origins) = &mut self.origins {
            origins.add(field, source);
        }
    }

    pub fn doubt(&mut self, field: &str, message: impl Fn(&str) -> String) {
        let field: String = field.chars().take(100).collect();
        if self.doubts.len() < MAX_DOUBTS && self.doubts.insert(field.clone()) {
            self.warnings.push(Remark::new(&field, message(&field)));
        }
    }

    pub fn success_was_assumed(&mut self, pointer: &str) {
        let field = pointer.strip_prefix('/').filter(|name| !name.contains(['/', '~'])).unwrap_or(pointer);
        self.doubt(field, |field| {
            format!("may hold the outcome, but success was assumed; pass --map 'outcome={field}'")
        });
    }
}
