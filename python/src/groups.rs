//! The groups of a hierarchical model, on their way from Python.

use niw::hierarchical::{Group, Noise};
use niw::ndarray::{Array1, Array2};
use pyo3::prelude::*;

use crate::bridge::{Scalars, Vectors};
use crate::interrupt::Interrupt;
use crate::trace::{Recording, Traced};

#[derive(FromPyObject)]
pub enum Given<'py> {
    Rows(Arrays<'py>),
    Traced(Recording<'py>),
}

/// The fields of Python's `_groups.Arrays`.
#[derive(FromPyObject)]
pub struct Arrays<'py> {
    kind: String,
    x: Vectors<'py>,
    y: Scalars<'py>,
    sizes: Option<Scalars<'py>>,
    cov: Option<Vectors<'py>>,
    shared: Option<Vectors<'py>>,
    offset: Scalars<'py>,
}

/// Makes a group. Unlike one, it can leave the GIL behind.
type Maker<'a> = Box<dyn FnOnce() -> Group<'a> + Send + 'a>;

pub fn owned<'a>(groups: Vec<Given<'_>>, interrupt: &'a Interrupt) -> PyResult<Vec<Maker<'a>>> {
    let maker = |given| -> PyResult<Maker<'a>> {
        Ok(match given {
            Given::Traced(recording) => {
                let function = Traced::new(vec![recording], interrupt)?;
                Box::new(|| match function.takes_beta() {
                    true => Group::shared_likelihood(function),
                    false => Group::likelihood(function),
                })
            }
            Given::Rows(arrays) => {
                arrays.x.py().check_signals()?;
                arrays.maker()
            }
        })
    };
    groups.into_iter().map(maker).collect()
}

pub fn into_groups(makers: Vec<Maker<'_>>) -> Vec<Group<'_>> {
    makers.into_iter().map(|make| make()).collect()
}

impl Arrays<'_> {
    fn maker<'a>(self) -> Maker<'a> {
        let vector = |values: Scalars<'_>| values.as_array().to_owned();
        let matrix = |values: Vectors<'_>| values.as_array().as_standard_layout().into_owned();
        let (x, cov, shared) = (
            matrix(self.x),
            self.cov.map(matrix),
            self.shared.map(matrix),
        );
        let (y, sizes, offset) = (vector(self.y), self.sizes.map(vector), vector(self.offset));
        let kind = self.kind;
        Box::new(move || {
            let group = match (kind.as_str(), sizes, cov) {
                ("Binomial", Some(trials), _) => Group::binomial(x, y, trials),
                ("Poisson", ..) => Group::poisson(x, y, Array1::zeros(0)),
                ("Multinomial", ..) => multinomial(x, &y),
                (_, Some(variances), _) => Group::normal(x, y, Noise::Variances(variances)),
                (_, _, Some(cov)) => Group::normal(x, y, Noise::Covariance(cov)),
                _ => Group::normal(x, y, Noise::Unknown),
            };
            shared.into_iter().fold(group.offset(offset), Group::shared)
        })
    }
}

fn multinomial<'a>(x: Array2<f64>, chosen: &Array1<f64>) -> Group<'a> {
    let shape = (chosen.len(), x.nrows() / chosen.len().max(1), x.ncols());
    let x = x.into_shape_with_order(shape).expect("whole tasks");
    Group::multinomial(x, chosen.mapv(|option| option as usize))
}
