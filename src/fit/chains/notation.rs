//! How warnings write indices and name options.

/// The language in which warnings give their advice.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Notation {
    /// Indices count from 1, and options are the flags of `niw fit`.
    #[default]
    CommandLine,
    /// Indices count from 0, and options are the keywords of Python's `niw.fit`.
    Python,
}

impl Notation {
    /// An index that counts from 0, as the reader writes it.
    pub(super) fn index(self, index: usize) -> usize {
        index + usize::from(self == Self::CommandLine)
    }

    pub(super) fn mu(self, i: usize) -> String {
        format!("μ[{}]", self.index(i))
    }

    pub(super) fn entry(self, symbol: &str, i: usize, j: usize) -> String {
        format!("{symbol}[{},{}]", self.index(i), self.index(j))
    }

    pub(super) fn skip(self, rows: u64) -> String {
        match self {
            Self::CommandLine => format!("--skip {rows}"),
            Self::Python => format!("skip={rows}"),
        }
    }

    pub(super) fn mixture(self) -> &'static str {
        match self {
            Self::CommandLine => "--components auto",
            Self::Python => "components=\"auto\"",
        }
    }

    /// The square block of these coordinates.
    pub(super) fn block(self, std::ops::Range { start, end }: std::ops::Range<usize>) -> String {
        match self {
            Self::CommandLine => format!("[{0}:{end},{0}:{end}], counting from 1", start + 1),
            Self::Python => {
                format!("mean[..., {start}:{end}] with cov[..., {start}:{end}, {start}:{end}]")
            }
        }
    }
}
