use axum::{Router, body::Body};
use bytes::Bytes;
use http::{HeaderMap, Request};
use indelible_proof::json;
use serde_json::{Value, json};
use tower::ServiceExt;

/// A caller of the API, with a key and perhaps a tenant.
#[derive(Clone)]
pub struct Api {
    target: Target,
    headers: HeaderMap,
}

#[derive(Clone)]
enum Target {
    InProcess(Router),
    Remote(reqwest::Client, String),
}

#[derive(Debug)]
pub struct Reply {
    /// 0 if no answer came.
    pub status: u16,
    pub headers: HeaderMap,
    pub body: Bytes,
}

impl Reply {
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    /// Null if the body is not JSON.
    pub fn json(&self) -> Value {
        json::read(&self.body).unwrap_or_default()
    }

    /// The body, which must have come with this status.
    #[track_caller]
    pub fn expect(&self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}", self.text());
        self.json()
    }

    /// The request was refused for its body, or is a retrieval that no policy wants.
    pub fn is_not_recorded(&self) -> bool {
        matches!(self.status, 400 | 413 | 422) || (self.status == 200 && self.json()["logged"] == false)
    }

    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }
}

impl Api {
    pub fn in_process(router: Router) -> Self {
        Self { target: Target::InProcess(router), headers: HeaderMap::new() }
    }

    pub fn remote(url: &str) -> Self {
        #[allow(deprecated)] // ring lacks post-quantum key exchange, but builds in seconds and needs no CMake.
        let _ = rustls::crypto::ring::default_provider().install_default();
        let client = reqwest::Client::builder().no_proxy().tls_certs_only([]).build().unwrap();
        Self { target: Target::Remote(client, url.trim_end_matches('/').to_owned()), headers: HeaderMap::new() }
    }

    #[must_use]
    pub fn header(&self, name: &'static str, value: &str) -> Self {
        let mut api = self.clone();
        api.headers.insert(name, value.parse().unwrap());
        api
    }

    /// The same service, with this key and no other header.
    #[must_use]
    pub fn key(&self, secret: &str) -> Self {
        self.anonymous().header("authorization", &format!("Bearer {secret}"))
    }

    #[must_use]
    pub fn anonymous(&self) -> Self {
        Self { target: self.target.clone(), headers: HeaderMap::new() }
    }

    #[must_use]
    pub fn tenant(&self, tenant: &str) -> Self {
        self.header("x-tenant", tenant)
    }

    /// The same caller, at another instance.
    #[must_use]
    pub fn at(&self, other: &Self) -> Self {
        Self { target: other.target.clone(), headers: self.headers.clone() }
    }

    pub async fn send(&self, method: &str, path: &str, body: impl Into<Bytes>) -> Reply {
        match &self.target {
            Target::InProcess(router) => {
                let mut request = Request::builder().method(method).uri(path).body(Body::from(body.into())).unwrap();
                *request.headers_mut() = self.headers.clone();
                let (parts, body) = router.clone().oneshot(request).await.unwrap().into_parts();
                let body = axum::body::to_bytes(body, usize::MAX).await.unwrap();
                Reply { status: parts.status.as_u16(), headers: parts.headers, body }
            }
            Target::Remote(client, url) => {
                let request = client.request(method.parse().unwrap(), format!("{url}{path}"));
                let answer = async {
                    let response = request.headers(self.headers.clone()).body(body.into()).send().await?;
                    let (status, headers) = (response.status().as_u16(), response.headers().clone());
                    reqwest::Result::Ok(Reply { status, headers, body: response.bytes().await? })
                };
                answer.await.unwrap_or_else(|error| Reply {
                    status: 0,
                    headers: HeaderMap::new(),
                    body: error.to_string().into(),
                })
            }
        }
    }

    pub async fn get(&self, path: &str) -> Reply {
        self.send("GET", path, "").await
    }

    pub async fn delete(&self, path: &str) -> Reply {
        self.send("DELETE", path, "").await
    }

    pub async fn post(&self, path: &str, body: Value) -> Reply {
        self.send("POST", path, body.to_string()).await
    }

    pub async fn put(&self, path: &str, body: Value) -> Reply {
        self.send("PUT", path, body.to_string()).await
    }

    pub async fn patch(&self, path: &str, body: Value) -> Reply {
        self.send("PATCH", path, body.to_string()).await
    }

    /// As root: creates a tenant, and gives the root key naming it.
    pub async fn create_tenant(&self, id: &str) -> Self {
        self.post("/v1/tenants", json!({"id": id})).await.expect(201);
        self.tenant(id)
    }

    /// Creates a key, and gives a caller that holds it.
    pub async fn create_key(&self, key: Value) -> Self {
        self.key(self.post("/v1/keys", key).await.expect(201)["secret"].as_str().unwrap())
    }

    /// Records one event or an array, which must go straight into the chain, and gives the receipts.
    pub async fn record(&self, events: Value) -> Vec<Value> {
        self.post("/v1/audit/events", events).await.expect(201)["receipts"].as_array().unwrap().clone()
    }

    /// Records `count` small events.
    pub async fn fill(&self, count: usize) {
        let events: Vec<_> =
            (0..count).map(|n| json!({"action": "doc.viewed", "actor": "usr_1", "metadata": {"n": n}})).collect();
        for batch in events.chunks(980) {
            self.record(batch.into()).await;
        }
    }

    /// Every item of a list, byte for byte, following its cursors. `path` has a query already.
    pub async fn all_pages(&self, path: &str) -> Vec<String> {
        let (mut items, mut cursor) = (Vec::new(), String::new());
        loop {
            let reply = self.get(&format!("{path}{cursor}")).await;
            assert_eq!(reply.status, 200, "{}", reply.text());
            let page = reply.text();
            items.extend(
                json::field_text(&page, "data").and_then(json::item_texts).unwrap().into_iter().map(String::from),
            );
            let Some(next) = json::field_text(&page, "next_cursor") else { return items };
            cursor = format!("&cursor={}", next.trim_matches('"'));
        }
    }

    /// The whole log as canonical lines.
    pub async fn lines(&self) -> Vec<String> {
        self.all_pages("/v1/audit/events?from_seq=0&limit=1000").await
    }

    /// The whole log, parsed.
    pub async fn chain(&self) -> Vec<Value> {
        self.lines().await.iter().map(|line| json::read(line).unwrap()).collect()
    }

    /// The last reply of a verification, following its cursors.
    pub async fn verify(&self) -> Value {
        let mut report = self.get("/v1/audit/verify").await.expect(200);
        while let Some(cursor) = report["cursor"].as_str() {
            report = self.get(&format!("/v1/audit/verify?cursor={cursor}")).await.expect(200);
        }
        report
    }

    pub async fn assert_verified(&self) {
        let report = self.verify().await;
        assert_eq!(report["verified"], true, "{report}");
    }
}
