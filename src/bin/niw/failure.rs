//! Why a command stopped, and where in its input.

pub use crate::text::escaped;
use std::borrow::Cow;
use std::fmt::{self, Display};
use std::io;
use std::path::Path;

pub type Outcome<T> = Result<T, Failure>;

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error("{place}{cause}")]
    Input { place: Place, cause: String },
    #[error("{0}")]
    Usage(String),
    /// Only writing converts with `?`. An error in reading gets its place.
    #[error("cannot write the output: {0}")]
    Output(#[from] io::Error),
}

impl Failure {
    /// The same failure, with more words at the end of its cause.
    pub fn and(mut self, more: &str) -> Self {
        if let Self::Input { cause, .. } = &mut self {
            *cause += more;
        }
        self
    }
}

/// As much as is known of a file, a line and a column, outermost first.
#[derive(Clone, Debug, Default)]
pub struct Place(Vec<String>);

impl Place {
    pub fn file(name: &str) -> Self {
        Self(vec![escaped(name)])
    }

    /// The file, as messages name it.
    pub fn name(&self) -> &str {
        self.0.first().map_or("", String::as_str)
    }

    pub fn line(&self, number: u64) -> Self {
        self.within(format!("line {number}"))
    }

    pub fn within(&self, part: String) -> Self {
        Self(self.0.iter().cloned().chain([part]).collect())
    }

    pub fn fail(&self, cause: impl Display) -> Failure {
        Failure::Input {
            place: self.clone(),
            cause: cause.to_string(),
        }
    }
}

impl Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.is_empty() {
            Ok(())
        } else {
            write!(f, "{}: ", self.0.join(", "))
        }
    }
}

/// How messages refer to a file of the command line.
pub fn name_of(file: &Path) -> Cow<'_, str> {
    if file == "-" {
        "standard input".into()
    } else {
        file.to_string_lossy()
    }
}

/// [`escaped`], and cut to a length that fits a message.
pub fn shown(text: &str) -> String {
    const MOST_CHARACTERS: usize = 80;
    match text.char_indices().nth(MOST_CHARACTERS) {
        Some((end, _)) => escaped(&text[..end]) + "…",
        None => escaped(text),
    }
}
