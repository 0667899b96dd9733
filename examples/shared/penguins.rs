//! The Palmer penguins. `examples/data/README.md` gives their credit.

use std::collections::BTreeMap;
use std::error::Error;

use niw::ndarray::{Array2, ArrayView1};

pub const MEASUREMENTS: [&str; 4] = [
    "bill_length_mm",
    "bill_depth_mm",
    "flipper_length_mm",
    "body_mass_g",
];

/// One matrix of measurements for each combination of the `by` columns, a bird a row.
pub fn grouped(by: &[&str]) -> Result<BTreeMap<String, Array2<f64>>, Box<dyn Error>> {
    let mut groups = BTreeMap::new();
    let mut incomplete = 0;
    for bird in
        csv::Reader::from_reader(include_str!("../data/penguins.csv").as_bytes()).deserialize()
    {
        let bird: BTreeMap<String, String> = bird?;
        if by
            .iter()
            .chain(&MEASUREMENTS)
            .any(|&column| bird[column] == "NA")
        {
            incomplete += 1;
            continue;
        }
        let name = by
            .iter()
            .map(|&column| bird[column].as_str())
            .collect::<Vec<_>>()
            .join(" ");
        let row = MEASUREMENTS
            .iter()
            .map(|&column| bird[column].parse())
            .collect::<Result<Vec<f64>, _>>()?;
        groups
            .entry(name)
            .or_insert_with(|| Array2::zeros((0, row.len())))
            .push_row(ArrayView1::from(&row))?;
    }
    println!("Left out {incomplete} birds with missing values.");
    Ok(groups)
}
