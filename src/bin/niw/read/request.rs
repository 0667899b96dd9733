//! Which values of a file make a draw.

use crate::failure::shown;

/// The largest d that `fit` reads.
pub const MOST_DIMENSIONS: usize = 2000;

/// What the matrix of a draw is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Covariance,
    Precision,
    Cholesky,
    Correlation,
    CorrelationCholesky,
}

impl Form {
    pub fn flag(self) -> &'static str {
        match self {
            Self::Covariance => "--cov",
            Self::Precision => "--precision",
            Self::Cholesky => "--cholesky",
            Self::Correlation => "--corr",
            Self::CorrelationCholesky => "--corr-cholesky",
        }
    }

    pub fn noun(self) -> &'static str {
        match self {
            Self::Covariance => "covariance",
            Self::Precision => "precision",
            Self::Cholesky => "Cholesky factor",
            Self::Correlation => "correlation",
            Self::CorrelationCholesky => "correlation factor",
        }
    }

    pub fn is_factor(self) -> bool {
        matches!(self, Self::Cholesky | Self::CorrelationCholesky)
    }

    pub fn needs_sd(self) -> bool {
        matches!(self, Self::Correlation | Self::CorrelationCholesky)
    }
}

/// The order in which a vector holds a lower triangle.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Packing {
    /// 11, 21, 22, 31, …, as in PyMC's Cholesky factors
    Rows,
    /// 11, 21, 31, …, as in vech and in PyMC's LKJCorr
    Columns,
}

impl Packing {
    pub fn entries(self, d: usize, has_diagonal: bool) -> Vec<(usize, usize)> {
        let mut entries: Vec<_> = (0..d)
            .flat_map(|i| (0..i + usize::from(has_diagonal)).map(move |j| (i, j)))
            .collect();
        if self == Self::Columns {
            entries.sort_by_key(|&(_, j)| j);
        }
        entries
    }

    pub fn word(self) -> &'static str {
        match self {
            Self::Rows => "rows",
            Self::Columns => "columns",
        }
    }

    pub fn other(self) -> Self {
        match self {
            Self::Rows => Self::Columns,
            Self::Columns => Self::Rows,
        }
    }
}

/// Where the weights are.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Weights {
    Equal,
    Plain(String),
    Log(String),
}

impl Weights {
    pub fn name(&self) -> Option<&str> {
        match self {
            Self::Equal => None,
            Self::Plain(name) | Self::Log(name) => Some(name),
        }
    }
}

/// The names given for each part of a draw. A part with none is absent.
#[derive(Clone, Debug)]
pub struct Request {
    pub mean: Vec<String>,
    pub sd: Vec<String>,
    pub form: Form,
    pub matrix: Vec<String>,
    pub packed: Option<Packing>,
    pub weights: Weights,
    /// The rows to leave out at the start of each chain.
    pub skip: u64,
}

impl Request {
    pub fn names(&self) -> impl Iterator<Item = &str> {
        let arrays = self.mean.iter().chain(&self.sd).chain(&self.matrix);
        arrays.map(String::as_str).chain(self.weights.name())
    }

    /// The flags that make this request, quoted for a shell.
    pub fn flags(&self) -> String {
        let named = [
            ("--mean", &self.mean),
            ("--sd", &self.sd),
            (self.form.flag(), &self.matrix),
        ];
        let mut words: Vec<String> = self
            .mean
            .is_empty()
            .then(|| "--no-mean".to_owned())
            .into_iter()
            .collect();
        for (flag, names) in named {
            words.extend(
                names
                    .iter()
                    .map(|name| format!("{flag} {}", argument(name))),
            );
        }
        words.extend(
            self.packed
                .map(|packing| format!("--packed {}", packing.word())),
        );
        let flag = if matches!(self.weights, Weights::Log(_)) {
            "--log-weights"
        } else {
            "--weights"
        };
        words.extend(
            self.weights
                .name()
                .map(|name| format!("{flag} {}", argument(name))),
        );
        words.extend((self.skip > 0).then(|| format!("--skip {}", self.skip)));
        words.join(" ")
    }
}

/// A name as one word of a shell command.
pub fn argument(name: &str) -> String {
    if name
        .chars()
        .all(|c| c.is_alphanumeric() || "._".contains(c))
    {
        shown(name)
    } else {
        format!("'{}'", shown(name).replace('\'', r"'\''"))
    }
}

impl Default for Request {
    fn default() -> Self {
        Self {
            mean: vec!["mu".to_owned()],
            sd: Vec::new(),
            form: Form::Covariance,
            matrix: vec!["Sigma".to_owned()],
            packed: None,
            weights: Weights::Equal,
            skip: 0,
        }
    }
}
