//! The member of the family that is closest to a mixture: average the mean parameters, and reverse.

use super::InverseWishartEstimate;
use super::pool::{Member, Pool, influence, rounding_of};
use crate::ad::forward;
use crate::distribution::{InverseWishart, Mixture};
use crate::error::{Error, Result};
use crate::math::validate;
use crate::params::Niw;
use crate::reverse::Estimate;

impl Niw {
    /// The NIW q that minimises KL(mixture ‖ q), for (weight, component) pairs. Only the ratios of
    /// the weights matter.
    ///
    /// # Errors
    /// If there are no components or all weights are zero; [`Error::Item`] for a component of
    /// another dimension, or with a negative or non-finite weight; or as
    /// [`reverse`](crate::reverse()).
    ///
    /// ```
    /// use niw::{Niw, ndarray::array};
    ///
    /// let p = Niw::new(array![0.0], 4.0, array![[3.0]], 6.0)?;
    /// let q = Niw::new(array![2.0], 4.0, array![[3.0]], 6.0)?;
    /// let merged = Niw::merge([(1.0, &p), (1.0, &q)])?;
    /// assert!((merged.niw().mu0()[0] - 1.0).abs() < 1e-14);
    /// assert!(merged.niw().lambda() < 4.0); // less sure of μ than either
    /// # Ok::<(), niw::Error>(())
    /// ```
    pub fn merge<'a>(components: impl IntoIterator<Item = (f64, &'a Self)>) -> Result<Estimate> {
        let pool = pool(components)?;
        pool.restore(pool.reverse_centred()?)
    }
}

impl InverseWishart {
    /// The inverse-Wishart closest to a mixture, as [`Niw::merge`].
    ///
    /// # Errors
    /// As [`Niw::merge`].
    pub fn merge<'a>(
        components: impl IntoIterator<Item = (f64, &'a Self)>,
    ) -> Result<InverseWishartEstimate> {
        let pool = pool(
            components
                .into_iter()
                .map(|(weight, component)| (weight, &component.0)),
        )?;
        pool.reverse_sigma().map(InverseWishartEstimate::new)
    }
}

impl Mixture<Niw> {
    /// The one NIW with the same mean parameters.
    ///
    /// # Errors
    /// As [`Niw::merge`].
    pub fn merge(&self) -> Result<Estimate> {
        Niw::merge(self.pairs())
    }
}

impl Mixture<InverseWishart> {
    /// The one inverse-Wishart with the same mean parameters.
    ///
    /// # Errors
    /// As [`Niw::merge`].
    pub fn merge(&self) -> Result<InverseWishartEstimate> {
        InverseWishart::merge(self.pairs())
    }
}

fn pool<'a>(components: impl IntoIterator<Item = (f64, &'a Niw)>) -> Result<Pool> {
    let (mut total, mut dimension, mut count) = (None::<Pool>, None, 0);
    for (index, (weight, component)) in components.into_iter().enumerate() {
        let d = *dimension.get_or_insert(component.dim());
        if let Some(member) =
            member(d, weight, component).map_err(|error| error.at_item(vec![index]))?
        {
            total = Some(match total {
                Some(total) => total.join(&member)?,
                None => member,
            });
        }
        count += 1;
    }
    total.ok_or(if count == 0 {
        Error::Empty {
            items: "components",
        }
    } else {
        Error::ZeroWeights { count }
    })
}

fn member(d: usize, weight: f64, component: &Niw) -> Result<Option<Pool>> {
    validate::same_dimension(d, component.dim())?;
    if validate::weight(weight)? == 0.0 {
        return Ok(None);
    }
    let moments = forward(&component.centred_natural())?;
    let kappa = -2.0 * moments.m1().diag().dot(&component.psi().diag()) / component.nu();
    let member = Member {
        weight,
        moments: moments.0.view(),
        rounding: rounding_of(kappa),
        noise: 0.0,
    };
    Ok(Some(Pool::of_one(
        component.mu0().to_vec(),
        influence(weight, moments.m4(), d),
        member,
    )))
}
