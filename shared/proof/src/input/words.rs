//! The words of a name, however it is spelled: `user.login_failed`, `UserLoginFailed` or `USER LOGIN FAILED`.

/// Words end at anything but a letter or digit, and where a capital follows a small letter.
pub(super) fn words(name: &str) -> impl Iterator<Item = &str> {
    let mut rest = name;
    std::iter::from_fn(move || {
        rest = rest.trim_start_matches(|character: char| !character.is_alphanumeric());
        let mut after_lowercase = false;
        let ends_word = |character: char| {
            let was_lowercase = std::mem::replace(&mut after_lowercase, character.is_lowercase());
            !character.is_alphanumeric() || (was_lowercase && character.is_uppercase())
        };
        let word;
        (word, rest) = rest.split_at(rest.find(ends_word).unwrap_or(rest.len()));
        (!word.is_empty()).then_some(word)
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
