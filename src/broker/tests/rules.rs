use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use web_terminal_broker::rule::account_for;

#[test]
fn a_literal_rule_matches_only_its_own_claim() {
    let account = |claim| account_for("auth0|42", "alice", claim);
    assert_eq!(account("auth0|42").as_deref(), Some("alice"));
    assert_eq!(account("auth0|421"), None);
    assert_eq!(account("AUTH0|42"), None);
}

#[test]
fn a_pattern_is_anchored_at_both_ends() {
    let account = |claim| account_for("{name}@example.com", "sso-{name}", claim);
    assert_eq!(account("a.b@example.com").as_deref(), Some("sso-a.b"));
    assert_eq!(account("a@example.com.example.org"), None);
    assert_eq!(account("a@example.org@example.com"), None);
    assert_eq!(account("@example.com"), None);
    assert_eq!(account_for("ab{name}ba", "{name}", "aba"), None);
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::with_cases(2000)
    })]

    #[test]
    fn every_ordinary_name_maps_to_itself(name in "[a-z_][a-z0-9_.-]{0,31}") {
        let claim = format!("user:default/{name}");
        prop_assert_eq!(account_for("user:default/{name}", "{name}", &claim), Some(name));
    }

    #[test]
    fn no_other_name_maps_to_anything(
        name in "[0-9.-][a-z]{0,8}|[a-z]{33,40}|[a-z]{0,4}([^a-z0-9_.-]|[ /:A-Z$\n\0])[a-z]{0,4}",
    ) {
        prop_assert_eq!(account_for("u/{name}", "{name}", &format!("u/{name}")), None);
    }
}
