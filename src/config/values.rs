//! Setting values that check themselves while they are parsed, so that errors carry a line.

use std::fmt;
use std::net::IpAddr;

use ipnet::IpNet;
use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{self, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use url::Url;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(try_from = "u64")]
pub struct Ranged<const MIN: u64, const MAX: u64>(pub u64);

impl<const MIN: u64, const MAX: u64> Ranged<MIN, MAX> {
    pub fn seconds(self) -> std::time::Duration {
        std::time::Duration::from_secs(self.0)
    }
}

impl<const MIN: u64, const MAX: u64> TryFrom<u64> for Ranged<MIN, MAX> {
    type Error = String;

    fn try_from(value: u64) -> Result<Self, String> {
        match (MIN..=MAX).contains(&value) {
            true => Ok(Ranged(value)),
            false => Err(format!("{value} is out of range: use {MIN} to {MAX}")),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(try_from = "String")]
pub struct HttpsUrl(pub Url);

impl TryFrom<String> for HttpsUrl {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let url = Url::parse(&text).map_err(|error| format!("{text:?} is not a URL: {error}"))?;
        if !url.username().is_empty() || url.password().is_some() {
            return Err("a URL must not hold a user name or password".into());
        }
        match url.scheme() {
            "https" => Ok(HttpsUrl(url)),
            _ => Err(format!("{text:?} must use HTTPS: start it with https://")),
        }
    }
}

/// A scheme, host and port, spelled as browsers send it.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(try_from = "String")]
pub struct Origin(pub String);

impl TryFrom<String> for Origin {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let plain = |url: &Url| {
            let exact = !text.contains(['*', ';', ',', '\'', '@', '?', '#']);
            matches!(url.scheme(), "https" | "http") && url.path() == "/" && exact
        };
        let url = Url::parse(&text).ok().filter(plain);
        url.map(|url| Origin(url.origin().ascii_serialization()))
            .ok_or_else(|| {
                format!("{text:?} is not an exact origin such as https://portal.example.com")
            })
    }
}

/// An address or a CIDR range.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(try_from = "String")]
pub struct Network(IpNet);

impl Network {
    pub fn contains(&self, address: IpAddr) -> bool {
        self.0.contains(&address.to_canonical())
    }
}

impl TryFrom<String> for Network {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let range = text
            .parse()
            .or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
        range
            .map(Network)
            .map_err(|_| format!("{text:?} is not an address or a range such as 192.0.2.0/24"))
    }
}

/// One item of a list of users, groups or roles: `"name"` or `{ provider = "p", name = "name" }`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    pub provider: Option<String>,
    pub name: String,
}

#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
struct Qualified {
    provider: String,
    #[serde(alias = "user", alias = "group", alias = "role")]
    name: String,
}

impl<'de> Deserialize<'de> for Entry {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Entry, D::Error> {
        struct Either;

        impl<'de> Visitor<'de> for Either {
            type Value = Entry;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("a quoted name, or a table with `provider` and `name`")
            }

            fn visit_str<E: de::Error>(self, name: &str) -> Result<Entry, E> {
                let (provider, name) = (None, name.to_owned());
                Ok(Entry { provider, name })
            }

            fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Entry, A::Error> {
                let entry = Qualified::deserialize(MapAccessDeserializer::new(map))?;
                let (provider, name) = (Some(entry.provider), entry.name);
                Ok(Entry { provider, name })
            }
        }

        deserializer.deserialize_any(Either)
    }
}

impl Serialize for Entry {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let name = self.name.clone();
        match self.provider.clone() {
            Some(provider) => Qualified { provider, name }.serialize(serializer),
            None => name.serialize(serializer),
        }
    }
}

pub fn one_or_many<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    struct Either;

    impl<'de> Visitor<'de> for Either {
        type Value = Vec<String>;

        fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
            f.write_str("a quoted string or a list of them")
        }

        fn visit_str<E: de::Error>(self, one: &str) -> Result<Vec<String>, E> {
            Ok(vec![one.to_owned()])
        }

        fn visit_seq<A: SeqAccess<'de>>(self, many: A) -> Result<Vec<String>, A::Error> {
            Vec::deserialize(SeqAccessDeserializer::new(many))
        }
    }

    deserializer.deserialize_any(Either)
}
