//! One JSON object on a line.

use std::io::{self, Write};

use serde::Serialize;
use serde_json::{Map, Value};

#[derive(Debug, Default)]
pub struct JsonLine(Map<String, Value>);

impl JsonLine {
    pub fn with(mut self, key: &str, value: impl Into<Value>) -> Self {
        self.0.insert(key.to_owned(), value.into());
        self
    }

    /// Adds the keys under which the library stores a value.
    pub fn with_keys_of(mut self, value: &impl Serialize) -> io::Result<Self> {
        if let Value::Object(members) = serde_json::to_value(value)? {
            self.0.extend(members);
        }
        Ok(self)
    }

    pub fn write(&self, out: &mut impl Write) -> io::Result<()> {
        serde_json::to_writer(&mut *out, &self.0)?;
        writeln!(out)
    }
}

impl From<JsonLine> for Value {
    fn from(line: JsonLine) -> Self {
        Self::Object(line.0)
    }
}
