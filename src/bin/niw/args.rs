//! The command line.

use std::path::PathBuf;

use clap::{ArgGroup, Args, Parser, Subcommand};
use niw::{Components, Reverse, Target};

use crate::read::{Form, Packing, Request, Weights};

/// The normal-inverse-Wishart (NIW) family by automatic differentiation (AD)
#[derive(Parser)]
#[command(
    version,
    after_help = "A FILE of - is standard input.\n\
    Exit status: 0; 1 for input without an answer, or a failed check; 2 for wrong usage."
)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    /// Print one JSON object a line, at full precision
    #[arg(long, global = true)]
    pub json: bool,
}

#[derive(Subcommand)]
pub enum Command {
    /// Fit the maximum-likelihood NIW to draws of (μ, Σ)
    Fit(Box<FitArgs>),
    /// Map standard or natural parameters to mean parameters, and give A
    Forward {
        /// JSON with mu0, lambda, psi and nu, or with eta1 to eta4; one object, or one a line
        file: PathBuf,
    },
    /// Map mean parameters to standard and natural parameters, checked by AD
    Reverse {
        /// JSON with m1 to m4; one object, or one a line
        file: PathBuf,
        #[command(flatten)]
        precision: Precision,
    },
    /// Check by AD that parameters from another solver belong to given mean parameters
    Check {
        /// JSON with m1 to m4, and with standard or natural parameters; one object, or one a line
        file: PathBuf,
        /// Accept this much more error in each parameter, for a solver that stops early
        #[arg(long, value_name = "T", default_value_t = 0.0, value_parser = tolerance)]
        tolerance: f64,
        #[command(flatten)]
        precision: Precision,
    },
    /// Write draws as CSV that `fit` reads
    Sample(SampleArgs),
    /// Write a distribution as a prior for another sampler
    Export {
        /// JSON as `sample` takes it, such as the output of `fit --json`
        file: PathBuf,
        /// The sampler: stan, jags, pymc or numpyro
        #[arg(long, value_name = "SAMPLER", value_parser = target)]
        to: Target,
    },
    /// Test the formulas and claims of So's note
    Verify {
        /// Chooses the inputs of the tests
        #[arg(long, default_value_t = 0)]
        seed: u64,
    },
}

#[derive(Args)]
pub struct Precision {
    /// The moments are known to N significant digits, as when copied from a printout
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    digits: Option<u32>,
}

impl Precision {
    pub fn options(&self) -> Reverse {
        let options = Reverse::new();
        self.digits.into_iter().fold(options, Reverse::digits)
    }
}

fn target(text: &str) -> Result<Target, niw::Error> {
    text.parse()
}

fn components(text: &str) -> Result<Components, String> {
    match text.parse() {
        _ if text == "auto" => Ok(Components::Auto),
        Ok(count) => Components::Count(count)
            .validated()
            .map_err(|error| error.to_string()),
        Err(_) => Err("it must be auto, or a whole number".to_owned()),
    }
}

fn tolerance(text: &str) -> Result<f64, &'static str> {
    let valid = |value: &f64| (0.0..f64::INFINITY).contains(value);
    text.parse()
        .ok()
        .filter(valid)
        .ok_or("it must be a finite number, and not negative")
}

#[derive(Args)]
#[command(
    group(ArgGroup::new("form").args(["cov", "precision", "cholesky", "sd"])),
    group(ArgGroup::new("correlation").args(["corr", "corr_cholesky"]).requires("sd")),
    after_help = "A NAME is a vector or matrix of the table, such as Sigma for Sigma.1.2 or Sigma[1,2].\n\
    It may be a part of one, as in R, with the file's own indices: 'mu[2,]' or 'OMEGA[1:3,1:3]'.\n\
    A flag given several times names single columns, in order. For a matrix, give all its\n\
    entries row by row, or its lower triangle row by row (without the diagonal for --corr).\n\
    With no FILE, each NAME is a NumPy file: niw fit --mean mu.npy --cov Sigma.npy"
)]
pub struct FitArgs {
    /// Tables with one draw a row, plain or gzipped; several files are several chains
    #[arg(value_name = "FILE")]
    pub files: Vec<PathBuf>,
    /// The mean μ [default: mu]
    #[arg(long, value_name = "NAME")]
    mean: Vec<String>,
    /// Fit an inverse-Wishart to Σ alone
    #[arg(long, conflicts_with = "mean")]
    no_mean: bool,
    /// The covariance Σ [default: Sigma]
    #[arg(long, value_name = "NAME")]
    cov: Vec<String>,
    /// The precision Σ⁻¹
    #[arg(long, value_name = "NAME")]
    precision: Vec<String>,
    /// The lower-triangular L with Σ = LLᵀ, or the upper-triangular U with Σ = UᵀU
    #[arg(long, value_name = "NAME")]
    cholesky: Vec<String>,
    /// Standard deviations, with --corr or --corr-cholesky unless d = 1
    #[arg(long, value_name = "NAME")]
    sd: Vec<String>,
    /// The correlation matrix
    #[arg(long, value_name = "NAME", conflicts_with_all = ["cov", "precision", "cholesky"])]
    corr: Vec<String>,
    /// The Cholesky factor of the correlation matrix
    #[arg(long, value_name = "NAME", conflicts_with_all = ["cov", "precision", "cholesky"])]
    corr_cholesky: Vec<String>,
    /// The matrix is a vector that holds its lower triangle in this order
    #[arg(long, value_name = "ORDER")]
    packed: Option<Packing>,
    /// The weight of each draw
    #[arg(long, value_name = "NAME")]
    weights: Option<String>,
    /// The logarithm of each draw's weight [default: .log_weight, if the table has it]
    #[arg(long, value_name = "NAME", conflicts_with = "weights")]
    log_weights: Option<String>,
    /// Leave out the first N rows of each chain, after any marked warm-up
    #[arg(long, value_name = "N", default_value_t = 0)]
    skip: u64,
    /// Also fit a mixture with K components, or with as many as BIC favours
    #[arg(long, value_name = "auto|K", value_parser = components)]
    pub components: Option<Components>,
}

impl FitArgs {
    pub fn request(&self) -> Request {
        let matrices = [
            (Form::Covariance, &self.cov),
            (Form::Precision, &self.precision),
            (Form::Cholesky, &self.cholesky),
            (Form::Correlation, &self.corr),
            (Form::CorrelationCholesky, &self.corr_cholesky),
        ];
        let default = Request::default();
        let (form, matrix) = match matrices.into_iter().find(|(_, names)| !names.is_empty()) {
            Some((form, names)) => (form, names.clone()),
            None if self.sd.is_empty() => (default.form, default.matrix),
            None => (Form::Correlation, Vec::new()),
        };
        let mean = if self.mean.is_empty() && !self.no_mean {
            default.mean
        } else {
            self.mean.clone()
        };
        Request {
            mean,
            sd: self.sd.clone(),
            form,
            matrix,
            packed: self.packed,
            weights: (self.weights.clone().map(Weights::Plain))
                .or(self.log_weights.clone().map(Weights::Log))
                .unwrap_or(Weights::Equal),
            skip: self.skip,
        }
    }
}

#[derive(Args)]
pub struct SampleArgs {
    /// JSON with mu0, lambda, psi and nu, or with eta1 to eta4, or with a mixture; psi and nu alone give draws of Σ
    pub file: PathBuf,
    /// How many draws to write
    #[arg(long, value_name = "N")]
    pub draws: u64,
    /// The same seed gives the same draws. From d = 17 their last digits can depend on the processor
    #[arg(long, value_name = "S")]
    pub seed: u64,
    /// Write the lower Cholesky factor L of Σ, for `fit --cholesky L`; needed for ν < d
    #[arg(long)]
    pub cholesky: bool,
}
