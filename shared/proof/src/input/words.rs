//! The words of a name, however it is spelled: `user.login_failed`, `UserLoginFailed` or `USER LOGIN FAILED`.

/// Words end at ASCII punctuation or space, and where a capital follows a small letter.
pub(super) fn words(name: &str) -> impl Iterator<Item = &str> {
    let (bytes, mut end) = (name.as_bytes(), 0);
    let separates = move |at: usize| bytes[at].is_ascii() && !bytes[at].is_ascii_alphanumeric();
    let ends_word =
        move |at: &usize| separates(*at) || (bytes[at - 1].is_ascii_lowercase() && bytes[*at].is_ascii_uppercase());
    std::iter::from_fn(move || {
        let start = (end..bytes.len()).find(|at| !separates(*at))?;
        end = (start + 1..bytes.len()).find(ends_word).unwrap_or(bytes.len());
        name.get(start..end)
    })
}

/// The parts of an action such as `user.session:start`.
pub(super) fn segments(action: &str) -> impl DoubleEndedIterator<Item = &str> {
    action.split(['.', ':', '/'])
}

/// Letter case is ignored.
pub(super) fn is_among(word: &str, list: &[&str]) -> bool {
    list.iter().any(|listed| listed.eq_ignore_ascii_case(word))
}

pub(super) fn has_word(name: &str, list: &[&str]) -> bool {
    words(name).any(|word| is_among(word, list))
}
