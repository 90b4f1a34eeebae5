//! What a field's name suggests that it holds.

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum Hint {
    None,
    /// Who acted: `admin_id`, `changedBy`.
    Actor,
    /// Something else, which may be a word such as `failed`: `state`, `level`.
    State,
    /// How it ended: `http_status`, `ResultType`.
    Outcome,
    /// What went wrong, if anything: `errorCode`.
    Error,
}

/// The strongest hint among the name's words. It is asked of every key of every record, so it allocates nothing.
pub(super) fn hint_of(name: &str) -> Hint {
    let (mut hint, mut word, mut length, mut after_lowercase) = (Hint::None, [0; 13], 0, false);
    let mut rest = name.as_bytes();
    loop {
        let byte = if let [byte, ..] = rest { *byte } else { 0 };
        let (is_lowercase, is_capital) = (byte.is_ascii_lowercase(), byte.is_ascii_uppercase());
        if !is_lowercase && (!is_capital || after_lowercase) {
            let said = hint_of_word(&word[..length]);
            (hint, length) = (if said > hint { said } else { hint }, 0);
        }
        if (is_lowercase || is_capital) && length < word.len() {
            word[length] = byte | 0x20;
            length += 1;
        }
        after_lowercase = is_lowercase;
        let [_, later @ ..] = rest else { return hint };
        rest = later;
    }
}

fn hint_of_word(word: &[u8]) -> Hint {
    match word {
        b"error" | b"errors" | b"err" | b"errorcode" | b"exception" | b"failure" | b"failed" | b"denied" => Hint::Error,
        b"outcome" | b"result" | b"status" | b"statuscode" | b"decision" | b"verdict" | b"success" | b"succeeded"
        | b"successful" | b"ok" | b"allowed" | b"authorized" | b"granted" | b"passed" | b"exit" | b"rc" => {
            Hint::Outcome
        }
        b"state" | b"level" | b"severity" | b"disposition" | b"effect" | b"response" | b"code" | b"type" => Hint::State,
        b"actor" | b"acting" | b"admin" | b"by" | b"caller" | b"impersonator" | b"initiator" | b"operator"
        | b"performer" | b"principal" => Hint::Actor,
        _ => Hint::None,
    }
}
