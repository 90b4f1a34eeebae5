//! An event's fields, by a preset and `--map`.

use indelible_proof::input::{Outcome, Remark};
use serde_json::{Map, Value};

use super::{
    Mapping, Pick,
    choice::{Choice, LIKELY_TIMES},
    fields::{Fields, Kind},
    names::{Hint, hint_of},
    notes::Notes,
    outcome, pick,
    preset::GENERIC,
    row::set,
    select::{scalar_text, translate},
    time,
};

/// The input rules take an action with one of these for a failure, unless an outcome is given.
const FAILURE_STEMS: [&str; 6] = ["fail", "error", "denied", "forbidden", "unauthori", "unsuccessful"];

impl Mapping {
    pub(super) fn fill(
        &self,
        choice: Choice<'_>,
        outer: &Fields<'_>,
        notes: &mut Notes<'_>,
    ) -> Result<Map<String, Value>, Remark> {
        let carried = choice.envelope.and_then(|envelope| outer.object(envelope));
        let carried = carried.as_deref().map(|inner| Fields::new(inner, Kind::Json));
        let inner = carried.as_ref().unwrap_or(outer);
        let mut picks = match choice.is_advisory {
            true => self.advised_picks(choice, outer, inner, notes),
            false => self.picks(choice.preset, (outer, inner), notes.warnings),
        };
        if let Some(origins) = &mut notes.origins {
            origins.note_picks(&picks, outer, inner, choice.envelope.map_or("", |envelope| &envelope.column));
        }
        for name in outer.unreadable() {
            notes.warnings.push(Remark::new(name, "is not valid JSON, so nothing in it was read; it was kept as text"));
        }
        self.translate_all(&mut picks);
        let given_outcome = picks.iter().position(|pick| pick.field == "outcome").map(|at| picks.remove(at));
        if choice.is_generic() && !self.is_overridden("actor.id") {
            doubt_the_actor(&picks, inner, notes);
        }
        let mut event = Map::new();
        picks.into_iter().for_each(|pick| set(&mut event, pick.field, pick.value));
        let action = event.get("action").and_then(scalar_text).map(String::from).ok_or_else(|| {
            Remark::new("action", "is required, and the record has none where the preset or --map looks")
        })?;
        if let Some(outcome) = self.outcome(choice, given_outcome, &action, inner, notes)? {
            event.insert("outcome".into(), outcome.as_str().into());
        }
        event.insert("action".into(), action.into());
        self.fill_time(choice, &mut event, inner, notes)?;
        Ok(event)
    }

    /// The generic names, with the outcome by the log's own rules, and its time and actor if they have none.
    fn advised_picks<'m>(
        &'m self,
        choice: Choice<'m>,
        outer: &Fields<'_>,
        inner: &Fields<'_>,
        notes: &mut Notes<'_>,
    ) -> Vec<Pick<'m>> {
        let mut picks = self.picks(&GENERIC, (outer, outer), notes.warnings);
        picks.retain(|pick| pick.field != "outcome" || self.is_overridden("outcome"));
        picks.iter_mut().for_each(|pick| pick.is_inner = false);
        for field in ["outcome", "occurred_at", "actor.id"] {
            if !self.is_overridden(field) && picks.iter().all(|pick| pick.field != field) {
                picks.extend(pick(field, choice.preset.sources(field), inner));
            }
        }
        picks
    }

    fn translate_all(&self, picks: &mut [Pick<'_>]) {
        for pick in picks {
            if let Some(values) = self.translations.get(pick.field)
                && let Some(meaning) = scalar_text(&pick.value).and_then(|text| translate(values, text.trim()))
            {
                pick.value = meaning.into();
            }
        }
    }

    /// `None` leaves it to the input rules, which go by the action.
    fn outcome(
        &self,
        choice: Choice<'_>,
        given: Option<Pick<'_>>,
        action: &str,
        record: &Fields<'_>,
        notes: &mut Notes<'_>,
    ) -> Result<Option<Outcome>, Remark> {
        let is_described = !choice.is_generic() && !choice.preset.sources("outcome").is_empty();
        let Value::Object(own) = record.record else { return Ok(None) };
        let is_open = !is_described && !self.is_overridden("outcome");
        let is_translated = given.is_some() && self.translations.contains_key("outcome");
        if let Some((outcome, field)) = (is_open && !is_translated).then(|| outcome::stated(own)).flatten() {
            notes.origin("outcome", field);
            return Ok(Some(outcome));
        }
        match given {
            Some(given) if given.value == "unknown" && is_described && !self.is_overridden("outcome") => {
                let field = given.source.describe(record);
                notes.doubt(&field, |_| "does not tell whether the action failed, so success was assumed".into());
                Ok(None)
            }
            Some(given) => outcome::of_mapped(&given.value).map(Some),
            None if is_open => {
                outcome::likely(own.iter()).inspect(|pointer| notes.success_was_assumed(pointer));
                Ok(None)
            }
            // A call of `SendTaskFailure` that gave no error is a success.
            None => {
                if is_described {
                    notes.origin("outcome", "=success if the log shows no failure");
                }
                let action = action.to_ascii_lowercase();
                let misleads = is_described && FAILURE_STEMS.iter().any(|stem| action.contains(stem));
                Ok((misleads && !choice.preset.action_may_name_failure).then_some(Outcome::Success))
            }
        }
    }

    fn fill_time(
        &self,
        choice: Choice<'_>,
        event: &mut Map<String, Value>,
        record: &Fields<'_>,
        notes: &mut Notes<'_>,
    ) -> Result<(), Remark> {
        // A spreadsheet may have saved a product's table in its user's order.
        let is_resaved = choice.preset.is_built_in && record.kind == Kind::Row;
        let order = self.date_order.or(choice.preset.date_order.filter(|_| !is_resaved));
        if let Some(time) = event.get_mut("occurred_at") {
            time::settle("occurred_at", time, order)?;
            if choice.preset.utc && !self.is_overridden("occurred_at") {
                time::assume_utc(time);
            }
        } else if choice.is_generic() && !self.is_overridden("occurred_at") {
            for (place, value) in LIKELY_TIMES.iter().filter_map(|place| Some((place, record.find(place)?))) {
                let name = record.spelling(place);
                if let Some(time) = time::settle_likely(&name, &value, order)? {
                    notes.origin("occurred_at", &name);
                    event.insert("occurred_at".into(), time);
                    break;
                }
            }
        }
        Ok(())
    }
}

/// `user_id` may be the user who was acted on, if another field speaks of who acted, even to say that nobody did.
fn doubt_the_actor(picks: &[Pick<'_>], record: &Fields<'_>, notes: &mut Notes<'_>) {
    let mut places = picks.iter().filter(|pick| pick.field == "actor.id").flat_map(|pick| pick.source.places());
    let (Some(user), Value::Object(own)) = (places.find(|place| place.column.starts_with("user")), record.record)
    else {
        return;
    };
    let acts = |(name, value): &(&String, &Value)| hint_of(name) == Hint::Actor && !value.is_boolean();
    if let Some((other, _)) = own.iter().find(acts) {
        let user = record.spelling(user);
        notes.doubt(other, |other| {
            format!("may name who acted, but the actor is {user}; pass --map 'actor.id={other}'")
        });
    }
}
