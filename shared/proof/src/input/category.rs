//! The category of an event that names none. `docs/recording.md` prints this table.

use super::words::{has_word, is_among, segments, words};

pub const CATEGORIES: [&str; 5] = ["auth", "security", "data", "org", "api"];

const AUTH_WORDS: &[&str] =
    &["auth", "authentication", "login", "logout", "mfa", "oauth", "password", "saml", "session", "signin", "sso"];
const FIRST_WORDS: [(&str, &[&str]); 4] = [
    ("auth", AUTH_WORDS),
    ("security", &["access", "acl", "certificate", "grant", "permission", "policy", "role", "secret", "security"]),
    (
        "org",
        &[
            "account",
            "billing",
            "group",
            "invitation",
            "invite",
            "member",
            "org",
            "organization",
            "team",
            "tenant",
            "user",
            "workspace",
        ],
    ),
    ("api", &["api", "apikey", "integration", "key", "token", "webhook"]),
];

const PEOPLE: &[&str] = &["user", "users", "account", "member", "admin", "customer"];
const CREDENTIAL_WORDS: &[&str] = &["2fa", "factor", "otp", "passkey", "totp", "webauthn"];
const SIGN_IN_WORDS: &[&str] = &[
    "login",
    "logon",
    "logout",
    "logoff",
    "signin",
    "signon",
    "signout",
    "loggedin",
    "loggedout",
    "signedin",
    "signedout",
    "authenticate",
    "authenticated",
    "authentication",
];
/// They may follow the verb, as in `console_login_failed`.
const RESULT_WORDS: &[&str] =
    &["attempt", "attempted", "denied", "error", "fail", "failed", "failure", "succeeded", "success", "successful"];

/// An action about signing in is `auth`, whoever or whatever its first word names. Otherwise that word decides.
pub fn category_of(action: &str) -> &'static str {
    let first = words(action).next().unwrap_or_default();
    let is_about_credentials = |name| has_word(name, AUTH_WORDS) || has_word(name, CREDENTIAL_WORDS);
    let is_auth = segments(action).any(ends_in_signing_in)
        || is_about_credentials(if is_among(first, PEOPLE) { action } else { first });
    if is_auth { "auth" } else { by_first_word(action) }
}

fn ends_in_signing_in(segment: &str) -> bool {
    let verb = words(segment).filter(|word| !is_among(word, RESULT_WORDS));
    let (before_last, last) = verb.fold(("", ""), |(_, previous), word| (previous, word));
    is_among(last, SIGN_IN_WORDS)
        || (is_among(last, &["in", "on", "out", "off"]) && is_among(before_last, &["log", "logged"]))
        || (is_among(last, &["in", "out"]) && is_among(before_last, &["sign", "signed"]))
}

/// The first word ends at the first character that is not a letter or digit. Letter case and a plural `s` are ignored.
pub(super) fn by_first_word(action: &str) -> &'static str {
    let word = action.split(|character: char| !character.is_alphanumeric()).next().unwrap_or_default().to_lowercase();
    let singular = word.strip_suffix('s').unwrap_or(&word);
    let listed = FIRST_WORDS.iter().find(|(_, words)| words.contains(&word.as_str()) || words.contains(&singular));
    listed.map_or("data", |(category, _)| category)
}
