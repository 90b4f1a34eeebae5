//! The flags that narrow a list or an export.

use indelible_client::Call;
use indelible_proof::Timestamp;
use serde_json::{Value, json};

use crate::flags;

#[derive(clap::Args)]
#[command(next_help_heading = "Filters", about = None, long_about = None)]
pub struct FilterArgs {
    /// Events that occurred at or after this: a date, a time, or a duration ago such as 24h
    #[arg(long, visible_alias = "since", value_parser = flags::past_time, value_name = "TIME")]
    from: Option<Timestamp>,
    /// Events that occurred before this
    #[arg(long, visible_alias = "until", value_parser = flags::past_time, value_name = "TIME")]
    to: Option<Timestamp>,
    /// This action; repeat it for any of several
    #[arg(long)]
    action: Vec<String>,
    /// This actor
    #[arg(long, visible_alias = "actor", value_name = "ID")]
    actor_id: Option<String>,
    /// Targets of this type
    #[arg(long, value_name = "TYPE")]
    target_type: Option<String>,
    /// This target
    #[arg(long, visible_alias = "target", value_name = "ID")]
    target_id: Option<String>,
    /// This project
    #[arg(long)]
    project: Option<String>,
    /// This category
    #[arg(long, ignore_case = true, value_parser = indelible_proof::input::CATEGORIES)]
    category: Option<String>,
    /// This outcome
    #[arg(long, ignore_case = true, value_parser = ["success", "failure"])]
    outcome: Option<String>,
    /// Events of this request
    #[arg(long, value_name = "ID")]
    request_id: Option<String>,
    /// Retrievals from this space
    #[arg(long, value_name = "ID")]
    space_id: Option<String>,
    /// Retrievals that this policy logged
    #[arg(long, value_name = "ID")]
    policy_id: Option<String>,
    /// Events with this text in any value, in any letter case
    #[arg(short, long = "text", alias = "q", value_name = "TEXT")]
    q: Option<String>,
    /// Events with all of these words, in any order and letter case; double quotes keep a phrase together
    #[arg(long)]
    words: Option<String>,
    /// Actions that start with this
    #[arg(long, value_name = "TEXT")]
    action_prefix: Option<String>,
    /// The actor with this email address, in any letter case
    #[arg(long, value_name = "ADDRESS")]
    actor_email: Option<String>,
    /// Events from this address, or from a range such as 203.0.113.0/24
    #[arg(long, value_name = "ADDRESS")]
    ip: Option<String>,
    /// The event with this id in its source
    #[arg(long, value_name = "ID")]
    external_id: Option<String>,
    /// This id as the actor, the target or something related
    #[arg(long, value_name = "ID")]
    involves: Option<String>,
    /// Leave out this action; may be repeated
    #[arg(long, value_name = "ACTION")]
    exclude_action: Vec<String>,
    /// Leave out this actor; may be repeated
    #[arg(long, visible_alias = "exclude-actor", value_name = "ID")]
    exclude_actor_id: Vec<String>,
    /// Leave out this address or range; may be repeated
    #[arg(long, value_name = "ADDRESS")]
    exclude_ip: Vec<String>,
    /// Events that were recorded at or after this
    #[arg(long, value_parser = flags::past_time, value_name = "TIME")]
    recorded_from: Option<Timestamp>,
    /// Events that were recorded before this
    #[arg(long, value_parser = flags::past_time, value_name = "TIME")]
    recorded_to: Option<Timestamp>,
    /// Archived events too. An export always has them
    #[arg(long)]
    pub include_archived: bool,
}

impl FilterArgs {
    /// The filters that were given, as a JSON object under the API's names.
    pub fn to_json(&self) -> Value {
        flags::given(json!({
            "from": self.from,
            "to": self.to,
            "action": self.action,
            "actor_id": self.actor_id,
            "target_type": self.target_type,
            "target_id": self.target_id,
            "project": self.project,
            "category": self.category,
            "outcome": self.outcome,
            "request_id": self.request_id,
            "space_id": self.space_id,
            "policy_id": self.policy_id,
            "q": self.q,
            "words": self.words,
            "action_prefix": self.action_prefix,
            "actor_email": self.actor_email,
            "ip": self.ip,
            "external_id": self.external_id,
            "involves": self.involves,
            "exclude_action": self.exclude_action,
            "exclude_actor_id": self.exclude_actor_id,
            "exclude_ip": self.exclude_ip,
            "recorded_from": self.recorded_from,
            "recorded_to": self.recorded_to,
        }))
    }

    /// The call, with the filters as query parameters.
    pub fn narrow(&self, call: Call) -> Call {
        let call = call.query_each("include_archived", self.include_archived.then_some(true));
        self.to_json().as_object().into_iter().flatten().fold(call, |call, (name, value)| {
            let values = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
            call.query_each(name, values.iter().filter_map(Value::as_str))
        })
    }
}
