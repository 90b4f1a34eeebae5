// Written by `indelible action types`. Change the catalogue, not this file.

#[allow(dead_code, clippy::enum_variant_names)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Action {
    N2faReset,
    /// A reviewer approved a document.
    DocApproved,
    /// Text stays text: *\/ "quoted" and \u202e reversed.
    DocApproved2,
    UserLogin,
}

impl Action {
    pub const fn as_str(self) -> &'static str {
        match self {
            Self::N2faReset => "2fa \"reset\"",
            Self::DocApproved => "doc.approved",
            Self::DocApproved2 => "doc_approved",
            Self::UserLogin => "user.login",
        }
    }
}

impl From<Action> for String {
    fn from(action: Action) -> Self {
        action.as_str().into()
    }
}

#[allow(dead_code)]
#[derive(Clone, Debug, Default, PartialEq, serde::Serialize)]
pub struct DocApprovedMetadataSignedBy {
    pub id: String,
}

#[allow(dead_code)]
#[derive(Clone, Debug, Default, PartialEq, serde::Serialize)]
pub struct DocApprovedMetadata {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub note: Option<String>,
    /// From 1.
    pub revision: i64,
    #[serde(rename = "signed-by")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub signed_by: Option<Vec<DocApprovedMetadataSignedBy>>,
    #[serde(rename = "type")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub type_: Option<String>,
}

impl From<DocApprovedMetadata> for serde_json::Value {
    fn from(metadata: DocApprovedMetadata) -> Self {
        serde_json::json!(metadata)
    }
}

#[allow(dead_code)]
#[derive(Clone, Debug, Default, PartialEq, serde::Serialize)]
pub struct DocApproved2Metadata {
    #[serde(rename = "2fa")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub n2fa: Option<bool>,
    #[serde(flatten)]
    pub others: serde_json::Map<String, serde_json::Value>,
}

impl From<DocApproved2Metadata> for serde_json::Value {
    fn from(metadata: DocApproved2Metadata) -> Self {
        serde_json::json!(metadata)
    }
}
