//! Making changes to forwarders hold again after a restore. Events hold no credentials, so none comes back.

use serde_json::{Value, json};

use super::{
    settings::{COLLECTION, Forwarder, Settings},
    state,
};
use crate::{
    Result,
    documents::Expect,
    restored::{Restored, parsed},
    scope::Scope,
};

pub(crate) async fn restore(scope: &Scope, event: &Value) -> Result<Restored> {
    let what = event["action"].as_str().and_then(|action| action.strip_prefix("indelible.forwarder."));
    let (Some(what @ ("created" | "updated" | "deleted")), Some(id)) = (what, event["target"]["id"].as_str()) else {
        return Ok(Restored::default());
    };
    let Some(stored) = Forwarder::find(scope, id).await? else {
        let warning =
            (what == "created").then(|| format!("the forwarder {id} is lost; create it again if it is wanted"));
        return Ok(Restored { warning, ..Restored::default() });
    };
    let (now, mut warning) = (&stored.value.settings, None);
    let settings = match parsed::<Settings>(&event["after"]) {
        None if what == "deleted" => {
            let gone = [COLLECTION, state::COLLECTION].map(|place| scope.delete_document(place, id, Expect::Anything));
            return Ok(Restored::by(gone));
        }
        // The old address may be one that events must no longer go to.
        Some(after) if after.credentials_set_at > now.credentials_set_at => {
            warning =
                Some(format!("the forwarder {id} is disabled, since its new address or secret is lost; give it again"));
            Settings { enabled: false, ..now.clone() }
        }
        Some(after) if json!(now) == event["before"] => after,
        _ => return Ok(Restored::default()),
    };
    let forwarder = Forwarder { settings, revision: stored.value.revision + 1, ..stored.value.clone() };
    let write = scope.put_document(COLLECTION, id, &forwarder, Expect::Version(&stored.version))?;
    Ok(Restored { warning, ..Restored::by([write]) })
}
