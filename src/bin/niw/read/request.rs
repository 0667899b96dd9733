//! Which values of a file make a draw.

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
}

/// The names given for each part of a draw. A part with none is absent.
#[derive(Clone, Debug)]
pub struct Request {
    pub mean: Vec<String>,
    pub sd: Vec<String>,
    pub form: Form,
    pub matrix: Vec<String>,
    pub weights: Option<String>,
}

impl Request {
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.mean
            .iter()
            .chain(&self.sd)
            .chain(&self.matrix)
            .chain(&self.weights)
            .map(String::as_str)
    }
}

impl Default for Request {
    fn default() -> Self {
        Self {
            mean: vec!["mu".to_owned()],
            sd: Vec::new(),
            form: Form::Covariance,
            matrix: vec!["Sigma".to_owned()],
            weights: None,
        }
    }
}
