//! `indelible search`

use std::ffi::OsString;

use anyhow::{Result, anyhow};
use indelible_client::Client;

use super::list::{self, Extent};
use crate::{
    Context, Outcome, output,
    search_terms::{self, Mistake, Parameter},
};

#[derive(clap::Args)]
#[command(after_help = "\
Fields: actor: email: action: target: type: involves: ip: project: category: outcome: request: external: space:
policy: text: from: to: recorded_from: recorded_to:
An action may end in *. -action:, -actor: and -ip: leave events out, and in:archive searches archived events too.
Other terms are words to find anywhere in an event; double quotes keep a phrase together.

Example: indelible search actor:ada 'action:user.*' -action:doc.read ip:203.0.113.0/24 invoice")]
pub struct Args {
    /// What to search for
    #[arg(required = true, value_name = "TERM")]
    terms: Vec<String>,
    #[command(flatten)]
    extent: Extent,
}

/// Puts a space before each term of a search that has a minus, so that it is not taken for a flag.
pub fn guard_terms(arguments: impl Iterator<Item = OsString>) -> impl Iterator<Item = OsString> {
    arguments.scan(false, |is_search, argument| {
        *is_search |= argument == "search";
        let term = argument.to_str().filter(|text| text.starts_with('-') && search_terms::split_field(text).is_some());
        Some(term.filter(|_| *is_search).map_or(argument.clone(), |term| format!(" {term}").into()))
    })
}

pub async fn run(args: Args, context: &Context) -> Result<Outcome> {
    let search = args.terms.iter().map(|term| term.trim()).collect::<Vec<_>>().join(" ");
    let parameters = search_terms::parse(&search).map_err(|mistake| point_at(&search, mistake))?;
    let client = context.client()?;
    let call = parameters.iter().fold(client.get("/v1/audit/events"), |call, one| call.query(one.name, &one.value));
    match list::print_matches(call, &args.extent, context).await {
        Ok(0) if !context.json => suggest(&client, &parameters).await,
        Ok(_) => {}
        Err(error) => return Err(refused_term(&error, &parameters).map_or(error, |mistake| point_at(&search, mistake))),
    }
    Ok(Outcome::Success)
}

fn refused_term(error: &anyhow::Error, parameters: &[Parameter]) -> Option<Mistake> {
    let refusal = error.downcast_ref::<indelible_client::Error>()?.problem()?.errors.first()?;
    let term = parameters.iter().find(|one| one.name == refusal.field)?;
    Some(Mistake { message: format!("{}: {}", term.name, refusal.message), at: term.at.clone() })
}

fn point_at(search: &str, Mistake { message, at }: Mistake) -> anyhow::Error {
    let width = |text: &str| text.chars().count();
    output::note(search);
    output::note(" ".repeat(width(&search[..at.start])) + &"^".repeat(width(&search[at])));
    anyhow!(message)
}

/// After a search that found nothing: values of the log that are nearly those asked for.
async fn suggest(client: &Client, parameters: &[Parameter]) {
    if !parameters.iter().any(|one| one.name == "include_archived") {
        output::note("Archived events were not searched; add in:archive for them.");
    }
    let lists = [("actor_id", "actor", "actors"), ("action", "action", "actions"), ("project", "project", "projects")];
    let asked: Vec<_> =
        parameters.iter().filter_map(|one| Some((one, lists.iter().find(|list| list.0 == one.name)?))).collect();
    if !asked.is_empty()
        && let Ok(facets) = client.get("/v1/audit/facets").value().await
    {
        for (Parameter { value, .. }, (_, field, list)) in asked {
            let known = facets[list].as_array().into_iter().flatten().filter_map(|entry| entry["value"].as_str());
            if let Some(other) = search_terms::nearest(value, known)
                && (1..=2).contains(&strsim::damerau_levenshtein(value, other))
            {
                output::note(format_args!("Did you mean {field}:{other}?"));
            }
        }
    }
}
