//! Hands the audit trail to the hub: in order, and at least once.

use std::sync::Arc;

use reqwest::Method;
use serde_json::json;

use super::Worker;
use super::link::Link;
use crate::fleet::wire::AuditBatch;

/// The most bytes of audit records in one request.
const BATCH_BYTES: usize = 200 << 10;

impl Worker {
    /// The store's own audit table is the spool. The mark moves only once the hub has answered.
    pub(super) async fn forward_audit(
        self: Arc<Self>,
        link: Link,
        worker_id: String,
        pulse: Arc<tokio::sync::Notify>,
    ) {
        let (terminals, mark) = (&self.terminals, format!("forwarded:{worker_id}"));
        let send_batch = async || -> anyhow::Result<bool> {
            let after = terminals
                .store
                .setting(&mark)
                .await?
                .and_then(|seq| seq.parse().ok())
                .unwrap_or(0);
            let (mut events, mut bytes) = (Vec::<crate::audit::Record>::new(), 0);
            for json in terminals
                .store
                .audit_records_after(&terminals.node, after)
                .await?
            {
                bytes += json.len();
                if bytes > BATCH_BYTES && !events.is_empty() {
                    break;
                }
                // The hub's API takes no NUL, and one record must not hold up the rest for good.
                events.push(serde_json::from_str(&json.replace("\\u0000", "\\ufffd"))?);
            }
            let Some(last) = events.last().map(|record| record.seq) else {
                return Ok(false);
            };
            link.call::<serde_json::Value>(
                Method::POST,
                "audit",
                Some(json!(AuditBatch { events })),
            )
            .await?;
            terminals
                .store
                .set_setting(&mark, &last.to_string())
                .await?;
            Ok(true)
        };
        loop {
            pulse.notified().await;
            while let Ok(true) = send_batch().await {}
        }
    }
}
