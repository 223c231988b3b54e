use std::net::IpAddr;

use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;
use web_terminal_protocol::{BrokerRequest, decode_request};

fn open(version: u32, user: &str, source: IpAddr, cols: u32) -> String {
    let identity = format!(r#"{{"provider":"idp","subject":"42","user":"{user}"}}"#);
    let fields = format!(r#""identity":{identity},"source":"{source}","cols":{cols},"rows":24"#);
    format!(r#"{{"version":{version},"request":{{"open":{{{fields}}}}}}}"#)
}

fn refusal(packet: &[u8]) -> Option<String> {
    decode_request::<BrokerRequest>(packet)
        .err()
        .map(|error| error.to_string())
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::with_cases(1000)
    })]

    #[test]
    fn a_request_is_read_exactly_or_refused(
        version in 0..3_u32, user in r#"[^"\\\x00-\x1f]{0,20}"#, from: IpAddr, width in 0..100_000_u32,
    ) {
        let read = match decode_request(open(version, &user, from, width).as_bytes()) {
            Ok(BrokerRequest::Open { identity, source, cols, .. }) => Some((identity.user, source, cols.into())),
            _ => None,
        };
        prop_assert_eq!(read, (version == 1 && width <= 65_535).then_some((user, from, width)));
    }

    #[test]
    fn an_unknown_field_is_refused_at_any_depth(from: IpAddr, object: Index, name in "x[a-z]{0,8}") {
        let mut packet = open(1, "alice", from, 80);
        let starts: Vec<_> = packet.match_indices('{').map(|(at, _)| at + 1).collect();
        packet.insert_str(*object.get(&starts), &format!(r#""{name}":0,"#));
        prop_assert!(refusal(packet.as_bytes()).is_some());
    }

    #[test]
    fn a_cut_packet_is_refused_without_being_quoted(from: IpAddr, at: Index, damage: Vec<u8>) {
        let packet = open(1, "alice", from, 80).into_bytes();
        let message = refusal(&[&packet[..at.index(packet.len() - 1)], &damage].concat());
        let words = message.as_deref().map(|text| text.trim_end_matches(char::is_numeric));
        prop_assert_eq!(words, Some("malformed request at byte "));
    }
}
