//! GET requests, one after another on one HTTP/1.1 connection.

use std::io::{BufRead, BufReader, Read, Write};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

use crate::tls::Server;

#[derive(Deserialize)]
pub struct Request {
    path: String,
    token: Option<String>,
    /// Text that the answer's body must hold.
    expect: String,
}

pub fn run(server: &Server, requests: &[Request]) -> Result<Vec<f64>> {
    let mut stream = BufReader::new(server.connect()?);
    let time = |Request {
                    path,
                    token,
                    expect,
                }: &Request| {
        let bearer = token
            .as_ref()
            .map(|token| format!("Authorization: Bearer {token}\r\n"));
        let request = format!(
            "GET {path} HTTP/1.1\r\nHost: localhost\r\n{}\r\n",
            bearer.unwrap_or_default()
        );
        let start = Instant::now();
        stream.get_mut().write_all(request.as_bytes())?;
        let mut head = String::new();
        while stream.read_line(&mut head)? > "\r\n".len() {}
        ensure!(head.starts_with("HTTP/1.1 200"), "{path}: {head}");
        let length = head
            .lines()
            .find_map(|line| line.strip_prefix("content-length: "));
        let mut body = vec![0; length.context("no content-length")?.parse()?];
        stream.read_exact(&mut body)?;
        let seconds = start.elapsed().as_secs_f64();
        ensure!(
            str::from_utf8(&body)?.contains(expect),
            "{path} did not say {expect}"
        );
        Ok(seconds)
    };
    requests.iter().map(time).collect()
}
