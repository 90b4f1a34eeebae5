//! The replies of S3 and STS.

use roxmltree::{Document, Node};

/// `None` unless the body is a whole document with this root, so that no other reply passes for an empty listing.
pub(super) fn read<T>(body: &[u8], root: &str, take: impl FnOnce(Node<'_, '_>) -> Option<T>) -> Option<T> {
    let document = Document::parse(std::str::from_utf8(body).ok()?.trim_start()).ok()?;
    Some(document.root_element()).filter(|element| element.tag_name().name() == root).and_then(take)
}

pub(super) fn children<'a, 'input>(
    parent: Node<'a, 'input>,
    name: &'static str,
) -> impl Iterator<Item = Node<'a, 'input>> {
    parent.children().filter(move |child| child.tag_name().name() == name)
}

/// The text of the first child of that name. Empty counts as absent.
pub(super) fn text(parent: Node<'_, '_>, name: &'static str) -> Option<String> {
    children(parent, name).next()?.text().map(Into::into)
}
