//! The table's shape. `template.yaml` declares the same one.

use aws_sdk_dynamodb::{
    error::{BuildError, ProvideErrorMetadata},
    operation::create_table::builders::CreateTableFluentBuilder,
    types::{AttributeDefinition, BillingMode, KeySchemaElement, KeyType, ScalarAttributeType},
};

use super::{PARTITION, SORT, Table};
use crate::{Error, Result};

/// The sort key of release 0.1's indexes.
pub const INDEX_SORT: &str = "ix_sort";
/// The time-to-live attribute, in epoch seconds. An expired item stays readable until DynamoDB removes it.
pub const EXPIRES: &str = "expires";

/// The indexes of a table that release 0.1 made. The service neither fills nor reads them, and a new table has none.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Index {
    Time,
    Actor,
    Action,
    Target,
    Project,
}

impl Index {
    pub const ALL: [Self; 5] = [Self::Time, Self::Actor, Self::Action, Self::Target, Self::Project];

    /// The attribute that is its partition key.
    pub fn attribute(self) -> &'static str {
        match self {
            Self::Time => "ix_time",
            Self::Actor => "ix_actor",
            Self::Action => "ix_action",
            Self::Target => "ix_target",
            Self::Project => "ix_project",
        }
    }

    pub fn name(self) -> &'static str {
        self.attribute().trim_start_matches("ix_")
    }
}

impl Table {
    /// For local use; on AWS the stack makes the table.
    pub async fn create_if_absent(&self) -> Result<()> {
        let request = self.create_request().map_err(|error| Error::Refused(error.to_string()))?;
        match request.send().await {
            Err(error) if error.code() != Some("ResourceInUseException") => Err(Error::from_sdk("CreateTable", &error)),
            _ => Ok(()),
        }
    }

    fn create_request(&self) -> Result<CreateTableFluentBuilder, BuildError> {
        let element = |name: &str, kind| KeySchemaElement::builder().attribute_name(name).key_type(kind).build();
        let mut request = self.client.create_table().table_name(&self.name).billing_mode(BillingMode::PayPerRequest);
        for (name, kind) in [(PARTITION, KeyType::Hash), (SORT, KeyType::Range)] {
            let definition = AttributeDefinition::builder().attribute_name(name).attribute_type(ScalarAttributeType::S);
            request = request.attribute_definitions(definition.build()?).key_schema(element(name, kind)?);
        }
        Ok(request)
    }
}
