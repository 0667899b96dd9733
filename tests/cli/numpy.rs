//! Draws in `.npy` files.

use std::path::PathBuf;

use niw::ndarray::{Array2, ArrayD, Axis, s};
use tempfile::TempDir;

use crate::support::*;

/// μ and Σ of [`ROWS`].
fn arrays() -> (ArrayD<f64>, ArrayD<f64>) {
    let values = ROWS
        .split(['\n', ','])
        .filter_map(|field| field.parse().ok())
        .collect();
    let table = Array2::from_shape_vec((3, 6), values).unwrap();
    (
        table.slice(s![.., ..2]).to_owned().into_dyn(),
        table
            .slice(s![.., 2..])
            .to_shape((3, 2, 2))
            .unwrap()
            .into_owned()
            .into_dyn(),
    )
}

/// The bytes of a file in version 1.0 of NumPy's format.
fn npy(array: &ArrayD<f64>, descr: &str, fortran: bool) -> Vec<u8> {
    let shape: String = array
        .shape()
        .iter()
        .map(|axis| format!("{axis},"))
        .collect();
    let header = format!(
        "{{'descr': '{descr}', 'fortran_order': {}, 'shape': ({shape})}}",
        if fortran { "True" } else { "False" }
    );
    let stored = if fortran { array.t() } else { array.view() };
    let data = stored.iter().flat_map(|&x| match descr {
        "<f4" => (x as f32).to_le_bytes().to_vec(),
        ">f8" => x.to_be_bytes().to_vec(),
        _ => x.to_le_bytes().to_vec(),
    });
    b"\x93NUMPY\x01\0\x76\0"
        .iter()
        .copied()
        .chain(format!("{header:<117}\n").into_bytes())
        .chain(data)
        .collect()
}

fn fit(mu: &[u8], sigma: &[u8]) -> Run {
    let folder = TempDir::new().unwrap();
    let [mu, sigma]: [PathBuf; 2] = [("mu.npy", mu), ("Sigma.npy", sigma)].map(|(name, bytes)| {
        std::fs::write(folder.path().join(name), bytes).unwrap();
        folder.path().join(name)
    });
    run_with(
        &[
            "fit",
            "--json",
            "--mean",
            mu.to_str().unwrap(),
            "--cov",
            sigma.to_str().unwrap(),
        ],
        b"",
    )
}

#[test]
fn every_type_order_and_chain_axis_gives_the_same_fit() {
    let (mu, sigma) = arrays();
    let twice =
        |array: &ArrayD<f64>| niw::ndarray::stack(Axis(0), &[array.view(), array.view()]).unwrap();
    for (descr, fortran) in [
        ("<f8", false),
        ("<f8", true),
        ("<f4", false),
        ("<f4", true),
        (">f8", false),
    ] {
        assert_same_fit(
            &fit(&npy(&mu, descr, fortran), &npy(&sigma, descr, fortran)).json(),
            &clean_fit(),
        );
        let chains = fit(
            &npy(&twice(&mu), descr, fortran),
            &npy(&twice(&sigma), descr, !fortran),
        )
        .json();
        assert_keys(
            &chains,
            &clean_fit(),
            &["mu0", "lambda", "psi", "nu"],
            1e-12,
        );
        assert_eq!(chains["draws"], 6);
    }
}

#[test]
fn bad_arrays_are_located() {
    let (mu, sigma) = arrays();
    let plain = |array: &ArrayD<f64>| npy(array, "<f8", false);
    let with = |index: [usize; 3], value: f64| {
        let mut changed = sigma.clone();
        changed[index] = value;
        plain(&changed)
    };
    fit(&plain(&mu), &with([2, 1, 0], f64::NAN))
        .assert_refused(&["Sigma.npy, index [2, 1, 0]", "NaN"]);
    fit(&plain(&mu), &with([1, 1, 1], -1.0))
        .assert_refused(&["Sigma.npy, index [1, 1, 1]", "not positive definite"]);
    fit(&plain(&mu.t().to_owned()), &plain(&sigma)).assert_refused(&["mu.npy", "[2, 3]", "[3, 2]"]);
    fit(&plain(&sigma), &plain(&mu)).assert_refused(&["Sigma.npy", "(draws, d, d)"]);
    fit(&npy(&mu, "<i8", false), &plain(&sigma)).assert_refused(&["mu.npy", "float32 or float64"]);
    fit(&plain(&mu), &plain(&sigma)[..200]).assert_refused(&["Sigma.npy", "cut off"]);
    fit(b"mu\n1\n", &plain(&sigma)).assert_refused(&["mu.npy", "not a valid .npy file"]);
}
