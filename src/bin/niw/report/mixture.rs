//! The report of a fitted mixture.

use std::fmt;

use niw::MixtureFit;
use serde_json::Value;

use super::parameters;
use crate::text::significant;

pub fn json(found: &MixtureFit) -> serde_json::Result<Value> {
    found.mixture().map_or_else(
        || serde_json::to_value(found.sigma_marginal()),
        serde_json::to_value,
    )
}

pub fn write(found: &MixtureFit, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    let (sigma, density, gain) = (
        found.sigma_marginal(),
        found.mean_ln_density(),
        found.gain(),
    );
    let count = sigma.weights().len();
    writeln!(
        f,
        "\nMixture of {count} component{}",
        if count == 1 { "" } else { "s" }
    )?;
    writeln!(
        f,
        "  The draws' mean log density is {density:.3}, which is {gain:.3} more than under the fit above."
    )?;
    for (k, (weight, component)) in sigma.weights().iter().zip(sigma.components()).enumerate() {
        let table = parameters::standard(
            component,
            found.mixture().map(|mixture| &mixture.components()[k]),
        );
        write!(
            f,
            "Component {}, with weight {}\n{table}",
            k + 1,
            significant(*weight, 4)
        )?;
    }
    write!(
        f,
        "\nThe draws beside the mixture\n{}",
        parameters::quantiles(found.quantiles())
    )
}
